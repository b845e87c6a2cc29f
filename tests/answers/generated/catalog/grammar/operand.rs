//! Columns, literals, parameters and settings.

use super::super::vocabulary::{DATE, INTERVAL, NUMBERS, Sample, TIMESTAMP, TIMESTAMPTZ, Type};
use super::{Grammar, Parameter, Scope, quote};

/// On both sides of each size at which a number's type changes.
const BOUNDARY_INTEGERS: &str = "0|-1|32768|999999999|2000000000|2147483648|-2147483648|9999999999|\
    999999999999999999|9000000000000000000|9223372036854775807|9223372036854775808|-9223372036854775808|\
    10000000000000000000|00000000000000000002";

/// Past the range of each float.
const BOUNDARY_DECIMALS: &str = "0.0|1e39|1e-46|1e400|1e-400";

impl<'v> Grammar<'v> {
    pub(super) fn operand(&mut self, ty: Type, scope: Scope) -> String {
        if self.chance(55) { self.column(ty, scope) } else { self.value(ty) }
    }

    /// A column of that type, or else a value.
    pub(super) fn column(&mut self, ty: Type, scope: Scope) -> String {
        let columns = scope.iter().flat_map(|relation| {
            relation.columns.iter().filter(|column| column.1 == ty).map(|column| (&relation.prefix, &column.0))
        });
        match self.pick_among(columns) {
            Some((prefix, name)) => format!("{prefix}{name}"),
            None => self.value(ty),
        }
    }

    /// Any type will do for a table, but a subquery has columns of only a few.
    pub(super) fn type_in(&mut self, scope: Scope) -> Type {
        match self.pick_among(scope.iter()) {
            Some(relation) if relation.columns.len() <= 2 => self.pick(&relation.columns).1,
            _ => self.any_type(),
        }
    }

    /// Something that reads no row.
    pub(super) fn value(&mut self, ty: Type) -> String {
        if self.may_bind && self.chance(60) {
            return self.parameter(ty);
        }
        if self.may_read_setting && self.setting.is_none() && self.chance(70) {
            let sample = self.sample(ty);
            self.setting = Some(self.pick(&sample.tame).clone());
            return format!("current_setting('application_name')::{}", self.facts(ty).name);
        }
        let is_number = self.facts(ty).category == NUMBERS;
        match self.below(20) {
            0 => "NULL".into(),
            1..6 => quote(self.text_of(ty)),
            6..15 if is_number && self.is_bold => format!("({})", self.one_of(BOUNDARY_INTEGERS)),
            15 | 16 if is_number && self.is_bold => self.one_of(BOUNDARY_DECIMALS).into(),
            6..15 if is_number => self.one_of("1|2|3|1.0|0.5").into(),
            17 if self.has_extras => {
                let extra = *self.pick(&self.vocabulary.extra_types);
                format!("'1'::{}", self.facts(extra).name)
            }
            _ => self.typed_literal(ty),
        }
    }

    /// A value that only the clock can give. It must go straight into a comparison, and is years from any in a table.
    pub(super) fn clock_value(&mut self, ty: Type) -> Option<String> {
        [DATE, TIMESTAMP, TIMESTAMPTZ].contains(&ty).then(|| {
            let clock = self.one_of("now()|current_date|localtimestamp|current_timestamp|statement_timestamp()");
            let interval = if self.chance(50) { self.value(INTERVAL) } else { "interval '300000 years'".into() };
            format!("({clock} {} {interval})", self.one_of("+|-"))
        })
    }

    fn typed_literal(&mut self, ty: Type) -> String {
        format!("{}::{}", quote(self.text_of(ty)), self.facts(ty).name)
    }

    pub(super) fn sample(&mut self, ty: Type) -> &'v Sample {
        self.pick_among(self.vocabulary.samples.iter().filter(|sample| sample.ty == ty)).unwrap()
    }

    fn text_of(&mut self, ty: Type) -> &'v str {
        let sample = self.sample(ty);
        let values = if self.is_bold && self.chance(60) { &sample.extreme } else { &sample.tame };
        self.pick(values).as_str()
    }

    /// A new parameter, or another mention of one whose type is the same or compares with `ty`.
    fn parameter(&mut self, ty: Type) -> String {
        let comparable = &self.vocabulary.comparable;
        let fits =
            |index: &usize| self.parameters[*index].ty == ty || comparable.contains(&(self.parameters[*index].ty, ty));
        let earlier: Vec<_> = (0..self.parameters.len()).filter(fits).collect();
        let index = if !earlier.is_empty() && self.chance(60) {
            *self.pick(&earlier)
        } else {
            let parameter = self.new_parameter(ty);
            self.parameters.push(parameter);
            self.parameters.len() - 1
        };
        let cast = if self.chance(if self.has_extras { 50 } else { 20 }) {
            format!("::{}", self.facts(ty).name)
        } else {
            String::new()
        };
        format!("${}{cast}", index + 1)
    }

    fn new_parameter(&mut self, ty: Type) -> Parameter {
        if self.has_extras && self.chance(10) {
            return Parameter {
                ty: *self.pick(&self.vocabulary.extra_types),
                is_declared: true,
                value: Some("1".into()),
            };
        }
        let value = (!self.chance(4)).then(|| self.text_of(ty).into());
        Parameter { ty, is_declared: self.chance(50), value }
    }
}
