//! Reads the configuration's values as the types that they were written in.
//!
//! The `config` crate converts whatever it can: -1 to true, "yes" to 1, and 0.4 to 0.

use config::{ConfigError, Value, ValueKind};
use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{Deserializer, Error, IntoDeserializer, Visitor};

/// The origin of a value that comes from a variable or from a file of its own, and so can only be text.
const UNTYPED: &str = "outside the file";

pub(super) struct Strict(pub Value);

pub(super) fn untyped(text: String) -> Value {
    Value::new(Some(&UNTYPED.to_owned()), text)
}

impl Strict {
    fn boolean(&self) -> Option<bool> {
        let is_untyped = self.0.origin() == Some(UNTYPED);
        match &self.0.kind {
            ValueKind::Boolean(value) => Some(*value),
            ValueKind::String(text) => match text.to_lowercase().as_str() {
                "1" | "on" | "yes" if is_untyped => Some(true),
                "0" | "off" | "no" if is_untyped => Some(false),
                word => word.parse().ok(),
            },
            _ => None,
        }
    }

    /// Through the text, in which `1e3` is whole and `true` is no number.
    fn number<T: std::str::FromStr>(&self) -> Option<T> {
        self.0.to_string().parse().ok()
    }

    fn integer<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        visitor.visit_i64(self.number().ok_or_else(|| wrong_type("an integer"))?)
    }

    fn count<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        visitor.visit_u64(self.number().ok_or_else(|| wrong_type("an integer that is not negative"))?)
    }
}

/// It does not quote the value, which may be a secret.
fn wrong_type(expected: &str) -> ConfigError {
    ConfigError::custom(format!("the value has the wrong type; write {expected}"))
}

macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Strict {
    type Error = ConfigError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        match self.0.kind {
            ValueKind::Array(items) => visitor.visit_seq(SeqDeserializer::new(items.into_iter().map(Self))),
            ValueKind::Table(table) => {
                visitor.visit_map(MapDeserializer::new(table.into_iter().map(|(key, value)| (key, Self(value)))))
            }
            _ => self.0.deserialize_any(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        visitor.visit_bool(self.boolean().ok_or_else(|| wrong_type("a boolean: true or false"))?)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        visitor.visit_f64(self.number().ok_or_else(|| wrong_type("a number"))?)
    }

    /// An integer passes, as a level is given by its name or its number.
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        match self.0.kind {
            ValueKind::String(text) => visitor.visit_string(text),
            ValueKind::I64(number) => visitor.visit_string(number.to_string()),
            ValueKind::Table(_) => Err(wrong_type("a string, in quotes, and put a key that has a dot in quotes too")),
            _ => Err(wrong_type("a string, in quotes")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        if self.0.kind == ValueKind::Nil { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, ConfigError> {
        visitor.visit_newtype_struct(self)
    }

    /// Otherwise a list would fill the fields in their order.
    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, ConfigError> {
        self.deserialize_map(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        match self.0.kind {
            ValueKind::Table(_) => self.deserialize_any(visitor),
            _ => Err(wrong_type("a table of keys and values")),
        }
    }

    forward!(integer: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    forward!(count: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward!(deserialize_f64: deserialize_f32);
    forward!(deserialize_string: deserialize_str);
    serde::forward_to_deserialize_any! {
        char bytes byte_buf unit unit_struct seq tuple tuple_struct enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, ConfigError> for Strict {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
