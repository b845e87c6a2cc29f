//! The `privacy` key of a purpose.

use config::{Map, Value};
use serde::Deserialize;

use crate::filter::{Epsilon, Mechanism, ParameterError, Tuning};

const FORMS: &str = "write \"none\" or a table such as { mechanism = \"one-sided\", epsilon = 2.5 }";
const MECHANISMS: &str = "write \"one-sided\", \"geometric\" or \"randomized-response\"";
const TUNING_KEYS: [&str; 3] = ["bits_per_element", "first_layer_rate", "loss_threshold"];

#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Privacy(pub(super) Mechanism);

impl TryFrom<Value> for Privacy {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value.clone().into_table() {
            Ok(table) => mechanism(&table).map(Self),
            Err(_) if value.into_string().is_ok_and(|text| text == "none") => Ok(Self(Mechanism::None)),
            Err(_) => Err(FORMS.into()),
        }
    }
}

fn mechanism(table: &Map<String, Value>) -> Result<Mechanism, String> {
    let is_known = |key: &str| key == "mechanism" || key == "epsilon" || TUNING_KEYS.contains(&key);
    if let Some(key) = table.keys().filter(|key| !is_known(key)).min() {
        return Err(format!("unknown key `{key}`; the keys are mechanism, epsilon, {}", TUNING_KEYS.join(", ")));
    }
    let epsilon = |example: &str| match number(table, "epsilon")? {
        Some(value) => Epsilon::new(value).map_err(|error| error.to_string()),
        None => Err(format!("`epsilon` is missing; add one, such as epsilon = {example}")),
    };
    let name = table.get("mechanism").ok_or_else(|| format!("`mechanism` is missing; {MECHANISMS}"))?;
    match name.to_string().as_str() {
        "one-sided" => match TUNING_KEYS.iter().find(|&&key| table.contains_key(key)) {
            Some(key) => Err(format!("`{key}` tunes a cascade, and one-sided has none; remove it")),
            None => Ok(Mechanism::OneSided(epsilon("2.5")?)),
        },
        "geometric" => Ok(Mechanism::Geometric(epsilon("8")?, tuning(table)?)),
        "randomized-response" => Ok(Mechanism::RandomizedResponse(epsilon("11")?, tuning(table)?)),
        "none" => Err("\"none\" takes no table; write privacy = \"none\"".into()),
        other => Err(format!("`mechanism` cannot be {other:?}; {MECHANISMS}")),
    }
}

fn tuning(table: &Map<String, Value>) -> Result<Tuning, String> {
    let [bits, rate, threshold] = TUNING_KEYS.map(|key| number(table, key));
    let explain = |error: ParameterError| error.to_string();
    let sized = match (bits?, rate?) {
        (Some(_), Some(_)) => {
            return Err("`bits_per_element` and `first_layer_rate` both set the size; keep one".into());
        }
        (Some(bits), None) if bits.fract() != 0.0 => return Err("`bits_per_element` must be a whole number".into()),
        (Some(bits), None) => Tuning::default().with_bits_per_element(bits as u32).map_err(explain)?,
        (None, Some(rate)) => Tuning::default().with_first_layer_rate(rate).map_err(explain)?,
        (None, None) => Tuning::default(),
    };
    threshold?.map_or(Ok(sized), |threshold| sized.with_loss_threshold(threshold).map_err(explain))
}

/// Goes through the text, as an override from the environment is text, and `true` must not count as 1.
fn number(table: &Map<String, Value>, key: &str) -> Result<Option<f64>, String> {
    let parse = |value: &Value| value.to_string().parse().map_err(|_| format!("`{key}` is not a number; write one"));
    table.get(key).map(parse).transpose()
}
