//! What the host knows about a request, and the part of it that one component is shown.
#![allow(unsafe_code)]

use wasmtime::component::{ComponentType, Lower};

use crate::model::{
    contract::{Csr, Fact, Group, Issuer, Name},
    person::{Person, Value},
    request_context::RequestContext,
};

impl RequestContext {
    pub(super) fn view<'a>(&'a self, declared: &'a [String]) -> ContextView<'a> {
        let Person { user, dn, groups, authenticator, attributes, .. } = &*self.person;
        let attribute = |name: &'a String| {
            let values = attributes.get(&name.to_ascii_lowercase()).filter(|values| !values.is_empty())?;
            Some(AttributeView { name, values: values.iter().map(Value::bytes).collect() })
        };
        let requester = |user: &String| Fact { name: "original-requester".into(), value: user.clone() };
        ContextView {
            caller: CallerView { user, groups, address: self.address.map(|ip| ip.to_string()), authenticator },
            entry: EntryView { dn, attributes: declared.iter().filter_map(attribute).collect() },
            now: self.now.unsigned(),
            facts: self.original_requester.iter().map(requester).collect(),
        }
    }

    /// For authorizers and evaluators, where a value that is left out could switch off a deny.
    pub(super) fn view_for_access<'a>(&'a self, declared: &'a [String]) -> ContextView<'a> {
        let mut view = self.view(declared);
        let other_name = |name: &String| Fact { name: "other-user-name".into(), value: name.clone() };
        view.facts.extend(self.person.other_names.iter().map(other_name));
        for name in declared {
            let lower = name.to_ascii_lowercase();
            let Some(matching) = self.person.matching.get(&lower) else { continue };
            let related = matching.related_values.iter().map(Value::bytes);
            match view.entry.attributes.iter_mut().find(|attribute| std::ptr::eq(attribute.name, name.as_str())) {
                Some(attribute) => attribute.values.extend(related),
                None if related.len() > 0 => {
                    view.entry.attributes.push(AttributeView { name, values: related.collect() })
                }
                None => {}
            }
            view.facts
                .extend(matching.rule.clone().map(|value| Fact { name: format!("matching-rule:{lower}"), value }));
        }
        view
    }
}

/// A request for a certificate.
pub struct EnrollmentInput<'a> {
    pub context: &'a RequestContext,
    pub profile: &'a str,
    pub csr: &'a Csr,
    pub issuer: &'a Issuer,
}

impl EnrollmentInput<'_> {
    pub(super) fn view<'a>(&'a self, declared: &'a [String]) -> RequestView<'a> {
        RequestView { context: self.context.view(declared), profile: self.profile, csr: self.csr, issuer: self.issuer }
    }
}

// The contract's records again, borrowed, so that a call copies its input only into the guest.

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct RequestView<'a> {
    context: ContextView<'a>,
    profile: &'a str,
    csr: &'a Csr,
    issuer: &'a Issuer,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct ContextView<'a> {
    caller: CallerView<'a>,
    entry: EntryView<'a>,
    now: u64,
    facts: Vec<Fact>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct CallerView<'a> {
    user: &'a str,
    groups: &'a [Group],
    address: Option<String>,
    authenticator: &'a str,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct EntryView<'a> {
    dn: &'a Name,
    attributes: Vec<AttributeView<'a>>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct AttributeView<'a> {
    name: &'a str,
    values: Vec<&'a [u8]>,
}
