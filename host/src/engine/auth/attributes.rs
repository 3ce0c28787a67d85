//! What a policy is told of an entry's attributes.

use std::collections::BTreeMap;

use crate::{
    adapters::directory::{Entry, Schema, entry::may_be_secret, schema::base_type},
    model::person::{Matching, Value},
};

/// The values of each declared attribute, by its lower-case name.
pub fn values(entry: &Entry, declared: &[&str]) -> BTreeMap<String, Vec<Value>> {
    let mut by_name = BTreeMap::new();
    for name in declared {
        let values = entry.values(name).iter().map(|value| Value::new(value)).collect();
        by_name.insert(name.to_ascii_lowercase(), values);
    }
    by_name
}

/// What else a filter about each declared attribute would go by. An attribute with nothing more to tell is left out.
pub fn matching(
    entry: &Entry,
    declared: &[&str],
    schema: &Schema,
    pin_attributes: &[String],
) -> BTreeMap<String, Matching> {
    let mut by_name = BTreeMap::new();
    for name in declared {
        let matching = Matching {
            related_values: related_values(entry, name, schema, pin_attributes),
            rule: schema.special_rule(name).map(String::from),
            is_hidden: false,
        };
        if matching != Matching::default() {
            by_name.insert(name.to_ascii_lowercase(), matching);
        }
    }
    by_name
}

/// A password or a PIN stays secret even where it is a subtype or an alias of the attribute.
fn related_values(entry: &Entry, attribute: &str, schema: &Schema, pin_attributes: &[String]) -> Vec<Value> {
    let mut values = Vec::new();
    for (held, value) in entry.related_values(attribute, schema) {
        let is_secret = may_be_secret(base_type(held)) || pin_attributes.iter().any(|pin| schema.covers(pin, held));
        if !is_secret {
            values.push(Value::new(value));
        }
    }

    if attribute.eq_ignore_ascii_case("objectClass") {
        let superclasses = entry.texts(attribute).flat_map(|class| schema.class_names(class));
        values.extend(superclasses.map(|class| Value::Text(class.clone())));
    }
    values
}
