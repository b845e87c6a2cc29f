//! As much of a value's type as decides whether an operation on it can fail.

use super::{Resolved, Resolver};
use crate::sql::allow;
use crate::sql::catalog::{Catalog, Column, Oid};
use crate::sql::read::tree::TypeName;

/// A `numeric` of this many digits converts to `real` without overflow or underflow.
const FLOAT_DIGITS: u32 = 30;
/// Far below the 16,383 fractional digits at which `numeric` overflows.
const SAFE_DIGITS: u32 = 5000;
const C_COLLATION: Oid = 950;

#[derive(Debug, Clone, PartialEq)]
pub enum Type {
    Null,
    /// A quoted constant, which takes the type that its place asks for when the statement is parsed.
    Literal,
    /// An undeclared parameter, which does likewise: its number, and where it is mentioned.
    Parameter(usize, usize),
    /// With its size in bytes.
    Int(u8),
    /// With a bound on its digits, before and after the point together.
    Numeric(Option<u32>),
    Float,
    /// With its collation, which is deterministic; 0 is the default.
    Text(Oid),
    Bool,
    Date,
    Timestamp,
    TimestampTz,
    Interval,
    Jsonb,
    /// Another scalar that compares with itself.
    Ordered(Oid),
    Array(Box<Type>),
    /// A row constructor, which compares field by field.
    Row(Vec<Type>),
    /// A table's row, or a record.
    Record,
    /// Not known, but for that.
    NotBool,
    Other,
}

impl Type {
    pub fn of(catalog: &Catalog, oid: Oid) -> Self {
        let Some(entry) = catalog.base_type(oid) else { return Self::Other };
        match if entry.is_built_in() { entry.name.as_str() } else { "" } {
            "int2" => Self::Int(2),
            "int4" => Self::Int(4),
            "int8" => Self::Int(8),
            "numeric" => Self::Numeric(None),
            "float4" | "float8" => Self::Float,
            "text" | "varchar" | "bpchar" => Self::Text(0),
            "name" => Self::Text(C_COLLATION),
            "bool" => Self::Bool,
            "date" => Self::Date,
            "timestamp" => Self::Timestamp,
            "timestamptz" => Self::TimestampTz,
            "interval" => Self::Interval,
            "jsonb" => Self::Jsonb,
            _ => match entry.element {
                Some(element) => Self::of(catalog, element).array(),
                None if entry.is_ordered => Self::Ordered(entry.oid),
                None => Self::Other,
            },
        }
    }

    pub fn of_column(catalog: &Catalog, column: &Column) -> Self {
        match Self::of(catalog, column.type_oid) {
            Self::Numeric(_) if column.modifier >= 4 => {
                // The low 11 bits hold the scale, with a sign.
                let (precision, scale) = ((column.modifier - 4) >> 16, (((column.modifier - 4) & 0x7ff) ^ 1024) - 1024);
                Self::Numeric(Some(precision.unsigned_abs() + scale.unsigned_abs()))
            }
            plain if column.collation == 0 => plain,
            Self::Text(_) if column.is_deterministic => Self::Text(column.collation),
            _ => Self::Other,
        }
    }

    /// The type of a number. Only what [`number_class`] keeps of the token may matter here.
    pub fn of_number(token: &str) -> Self {
        match number_class(token) {
            Some(b'i') => Self::Int(4),
            Some(b'l') => Self::Int(8),
            Some(_) => Self::Numeric(Some(20)),
            None => Self::Numeric(None),
        }
    }

    pub fn array(self) -> Self {
        if self.is_scalar() { Self::Array(Box::new(self)) } else { Self::Other }
    }

    pub fn is_untyped(&self) -> bool {
        matches!(self, Self::Null | Self::Literal | Self::Parameter(..))
    }

    pub fn is_scalar(&self) -> bool {
        !self.is_untyped()
            && !matches!(self, Self::Array(_) | Self::Row(_) | Self::Record | Self::NotBool | Self::Other)
    }

    /// Whether two values of this type can be compared without failing.
    pub fn is_comparable(&self) -> bool {
        self.is_scalar() || matches!(self, Self::Array(_))
    }

    pub fn may_be_bool(&self) -> bool {
        match self {
            Self::Row(fields) => fields.iter().any(|field| matches!(field, Self::Row(_)) || field.may_be_bool()),
            other => other.is_untyped() || matches!(other, Self::Bool | Self::Other),
        }
    }

    pub fn is_moment(&self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::TimestampTz)
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Self::Int(_) | Self::Numeric(_) | Self::Float)
    }

    /// The same but for size, digits or collation.
    pub fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Int(_), Self::Int(_)) | (Self::Numeric(_), Self::Numeric(_)) | (Self::Text(_), Self::Text(_)) => {
                true
            }
            (Self::Array(left), Self::Array(right)) => left.is_like(right),
            _ => self == other && self.is_scalar(),
        }
    }

    /// Whether every value of one fits the other. The size of a float is not known.
    pub fn is_same_size(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Array(left), Self::Array(right)) => left.is_same_size(right),
            (Self::Int(_), _) => self == other,
            (Self::Float, _) => false,
            _ => self.is_like(other),
        }
    }

    pub fn digits(&self) -> Option<u32> {
        match self {
            Self::Int(_) => Some(19),
            Self::Numeric(digits) => *digits,
            _ => None,
        }
    }

    /// A `numeric` of that many digits, if it is sure not to overflow.
    pub fn safe_numeric(digits: Option<u32>) -> Option<Self> {
        digits.filter(|&digits| digits < SAFE_DIGITS).map(|digits| Self::Numeric(Some(digits)))
    }

    pub fn fits_float(&self) -> bool {
        *self == Self::Float || self.digits().is_some_and(|digits| digits <= FLOAT_DIGITS)
    }

    /// The type as a query's column.
    pub fn as_column(&self) -> Self {
        match self {
            Self::Literal | Self::Null => Self::Text(0),
            Self::Parameter(..) => Self::Other,
            Self::Row(_) => Self::Record,
            known => known.clone(),
        }
    }

    /// The type to which PostgreSQL converts both, if no conversion can fail.
    pub fn common(&self, other: &Self) -> Option<Self> {
        match (self, other) {
            (Self::Null, other) | (other, Self::Null) => Some(other.clone()),
            (left, right) if left.is_untyped() && right.is_untyped() => Some(Self::Literal),
            (untyped, known) | (known, untyped) if untyped.is_untyped() => Some(known.unbounded()),
            (Self::Int(left), Self::Int(right)) => Some(Self::Int(*left.max(right))),
            (Self::Float, number) | (number, Self::Float) => number.fits_float().then_some(Self::Float),
            (left, right) if left.is_number() && right.is_number() => {
                Some(Self::Numeric(left.digits().zip(right.digits()).map(|(left, right)| left.max(right))))
            }
            // Two collations that differ are an error at the first comparison.
            (Self::Text(left), Self::Text(right)) => {
                (left == right || *left == 0 || *right == 0).then_some(Self::Text(*left.max(right)))
            }
            (Self::Array(left), Self::Array(right)) => left.common(right).map(Self::array),
            (left, right) => (left == right && left.is_scalar()).then(|| left.clone()),
        }
    }

    /// The same for any number of values. Those without a type take the final one, and can be as large as it allows.
    pub fn common_of<'t>(types: impl Iterator<Item = &'t Self> + Clone) -> Option<Self> {
        let mut typed_first = types.clone().filter(|ty| !ty.is_untyped()).chain(types.filter(|ty| ty.is_untyped()));
        typed_first.try_fold(Self::Null, |common, next| common.common(next))
    }

    /// For a value whose collation is not known. That makes text unsafe to compare.
    pub fn without_collation(self) -> Self {
        match self {
            Self::Text(_) => Self::NotBool,
            Self::Array(element) => element.without_collation().array(),
            other => other,
        }
    }

    fn unbounded(&self) -> Self {
        match self {
            Self::Numeric(_) => Self::Numeric(None),
            Self::Array(element) => element.unbounded().array(),
            other => other.clone(),
        }
    }
}

/// Sorts plainly written numbers into those that get the same type.
pub fn number_class(token: &str) -> Option<u8> {
    let points = token.bytes().filter(|&byte| byte == b'.').count();
    let digits = token.bytes().filter(u8::is_ascii_digit).count();
    match (points, digits) {
        _ if points + digits < token.len() => None,
        (0, ..=9) => Some(b'i'),
        (0, ..=18) => Some(b'l'),
        (_, ..=20) => Some(b'd'),
        _ => None,
    }
}

impl Resolver<'_> {
    /// Finds a type that the statement names, and checks that it may be used.
    pub(super) fn type_named(&mut self, type_name: &TypeName) -> Resolved<Option<Oid>> {
        let catalog = self.context.catalog;
        let name = &type_name.name;
        let Some(entry) = self.schemas(name).into_iter().find_map(|schema| catalog.types.find(schema, name.last()))
        else {
            self.analysis.has_unknown_names = true;
            return Ok(None);
        };
        let oid = if type_name.is_array { entry.array.unwrap_or(entry.oid) } else { entry.oid };
        allow::check_type(oid, catalog, self.context.policy)
            .map_err(|refusal| refusal.at(self.position(name.span.start)))?;
        Ok(Some(oid))
    }

    /// The common type of some values, if no conversion to it can fail.
    pub(super) fn unify<'t>(&mut self, types: impl Iterator<Item = &'t Type> + Clone) -> Option<Type> {
        let common = match Type::common_of(types.clone())? {
            untyped if untyped.is_untyped() => Type::Text(0),
            known => known,
        };
        types.for_each(|given| self.assume(given, &common));
        common.is_comparable().then_some(common)
    }

    /// Notes the type that a use gives to an undeclared parameter; `Null` if it gives none.
    pub(super) fn assume(&mut self, given: &Type, assumed: &Type) {
        if let Type::Parameter(number, mention) = given {
            self.parameter_uses.entry(*number).or_default().push((*mention, assumed.clone()));
        }
    }
}
