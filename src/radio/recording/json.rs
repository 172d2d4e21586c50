//! Reads the objects in a JSON file one at a time. A tree of them all would take fifty times the file's size.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

/// The keys that are kept of one object. SigMF's core has fewer than 20 in each.
const MAX_KEYS: usize = 100;

/// Where in the file a value stands.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Top,
    /// The wanted section, or an item of its list.
    Section,
    Field,
}

struct Walk<'a> {
    place: Place,
    section: &'a str,
    take: &'a mut dyn FnMut(&Value),
}

impl Walk<'_> {
    fn at(&mut self, place: Place) -> Walk<'_> {
        Walk { place, section: self.section, take: &mut *self.take }
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Value, A::Error> {
        let inner = if self.place == Place::Section { Place::Section } else { Place::Field };
        while list.next_element_seed(self.at(inner))?.is_some() {}
        Ok(Value::Array(Vec::new()))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut object: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some(key) = object.next_key::<String>()? {
            match self.place {
                Place::Top if key == self.section => {
                    object.next_value_seed(self.at(Place::Section))?;
                }
                Place::Section
                    if ["core:", "mynah:"].iter().any(|own| key.starts_with(own))
                        && fields.len() < MAX_KEYS =>
                {
                    fields.insert(key, object.next_value_seed(self.at(Place::Field))?);
                }
                _ => {
                    object.next_value::<IgnoredAny>()?;
                }
            }
        }
        let fields = Value::Object(fields);
        if self.place == Place::Section {
            (self.take)(&fields);
        }
        Ok(fields)
    }
}

/// Gives `take` the object under the top-level key `section`, or each in the list there, until it fails.
///
/// An object comes with only its `core:` and `mynah:` keys, and any list or object under those is emptied.
pub(super) fn each_object(
    text: &str,
    section: &str,
    mut take: impl FnMut(&Value) -> Result<(), String>,
) -> Result<(), String> {
    let mut outcome = Ok(());
    let take = &mut |object: &Value| {
        if outcome.is_ok() {
            outcome = take(object);
        }
    };
    let mut json = serde_json::Deserializer::from_str(text);
    let walked = Walk { place: Place::Top, section, take }.deserialize(&mut json);
    match walked.and_then(|_| json.end()) {
        Err(error) if error.is_eof() => {
            Err(format!("its JSON is cut short at line {}; copy it again", error.line()))
        }
        Err(error) => Err(format!("not SigMF metadata, which is JSON: {error}")),
        Ok(()) => outcome,
    }
}
