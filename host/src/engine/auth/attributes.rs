//! What a policy is told of an entry's attributes.

use std::collections::BTreeMap;

use crate::{
    adapters::directory::{Entry, Schema, entry::may_be_secret, schema::base_type},
    model::person::{Matching, Value},
};

/// The values of each declared attribute, by its lower-case name.
pub fn values(entry: &Entry, declared: &[&str]) -> BTreeMap<String, Vec<Value>> {
    let values =
        |name: &&str| (name.to_ascii_lowercase(), entry.values(name).iter().map(|value| Value::new(value)).collect());
    declared.iter().map(values).collect()
}

/// A secret stays secret as the subtype or the alias of another attribute, so none of `pins` is given either.
pub fn matching(entry: &Entry, declared: &[&str], schema: &Schema, pins: &[String]) -> BTreeMap<String, Matching> {
    let is_secret = |held: &str| may_be_secret(base_type(held)) || pins.iter().any(|pin| schema.covers(pin, held));
    let mut all = BTreeMap::new();
    for name in declared {
        let related = entry.related_values(name, schema).filter(|(held, _)| !is_secret(held));
        let mut related_values: Vec<_> = related.map(|(_, value)| Value::new(value)).collect();
        if name.eq_ignore_ascii_case("objectClass") {
            let superclasses = entry.texts(name).flat_map(|class| schema.class_names(class));
            related_values.extend(superclasses.map(|class| Value::Text(class.clone())));
        }
        let matching = Matching { related_values, rule: schema.special_rule(name).map(String::from), is_hidden: false };
        if matching != Matching::default() {
            all.insert(name.to_ascii_lowercase(), matching);
        }
    }
    all
}
