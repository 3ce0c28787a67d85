//! What the host knows about a request, and the part of it that one component is shown.
#![allow(unsafe_code)]

use wasmtime::component::{ComponentType, Lower};

use crate::model::{
    contract::{
        Csr, Fact, Group, Issuer, Name,
        profile::{Input, IssuerDetails, KeyUse, OldCertificate},
    },
    person::{Person, Value},
    request_context::RequestContext,
};

impl RequestContext {
    /// Of the caller's attributes, it has only the `declared` ones.
    pub(super) fn view<'a>(&'a self, declared: &'a [String]) -> ContextView<'a> {
        let person = &*self.person;
        let caller = CallerView {
            user: &person.user,
            groups: &person.groups,
            address: self.address.map(|ip| ip.to_string()),
            authenticator: &person.authenticator,
        };
        let attributes = declared.iter().filter_map(|name| AttributeView::of(person, name)).collect();

        let facts = match &self.original_requester {
            Some(user) => vec![Fact { name: "original-requester".into(), value: user.clone() }],
            None => Vec::new(),
        };
        ContextView { caller, entry: EntryView { dn: &person.dn, attributes }, now: self.now.unsigned(), facts }
    }

    /// The view for authorizers and evaluators. It adds the other names and values that the directory would match,
    /// because leaving one out could switch off a deny.
    pub(super) fn view_for_access<'a>(&'a self, declared: &'a [String]) -> ContextView<'a> {
        let mut view = self.view(declared);
        for name in &self.person.other_names {
            view.facts.push(Fact { name: "other-user-name".into(), value: name.clone() });
        }

        for name in declared {
            let lower_case = name.to_ascii_lowercase();
            let Some(matching) = self.person.matching.get(&lower_case) else { continue };
            view.entry.add_values(name, &matching.related_values);
            if let Some(rule) = &matching.rule {
                view.facts.push(Fact { name: format!("matching-rule:{lower_case}"), value: rule.clone() });
            }
        }
        view
    }
}

impl<'a> EntryView<'a> {
    fn add_values(&mut self, name: &'a str, values: &'a [Value]) {
        if values.is_empty() {
            return;
        }
        let values = values.iter().map(Value::bytes);
        // Names are compared by address, so an attribute that is declared twice gets the values once in each place.
        match self.attributes.iter_mut().find(|attribute| std::ptr::eq(attribute.name, name)) {
            Some(attribute) => attribute.values.extend(values),
            None => self.attributes.push(AttributeView { name, values: values.collect() }),
        }
    }
}

impl<'a> AttributeView<'a> {
    /// `None` if the person has no value for the attribute.
    fn of(person: &'a Person, name: &'a str) -> Option<Self> {
        let values = person.attributes.get(&name.to_ascii_lowercase())?;
        if values.is_empty() {
            return None;
        }
        Some(Self { name, values: values.iter().map(Value::bytes).collect() })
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

/// A request for a certificate, for a component that drafts all of it.
pub struct ProfileInput<'a> {
    pub context: &'a RequestContext,
    pub profile: &'a str,
    pub csr: &'a Csr,
    pub issuer: &'a IssuerDetails,
    pub inputs: &'a [Input],
    pub renews: Option<&'a OldCertificate>,
    pub subject: Option<&'a Name>,
    pub key_history: &'a [KeyUse],
}

impl ProfileInput<'_> {
    pub(super) fn view<'a>(&'a self, declared: &'a [String]) -> ProfileRequestView<'a> {
        let Self { context, profile, csr, issuer, inputs, renews, subject, key_history } = *self;
        let context = context.view(declared);
        ProfileRequestView { context, profile, csr, issuer, inputs, renews, subject, key_history }
    }
}

// These mirror the contract's records, but borrow their fields, so that a call copies its input only into the guest.

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct ProfileRequestView<'a> {
    context: ContextView<'a>,
    profile: &'a str,
    csr: &'a Csr,
    issuer: &'a IssuerDetails,
    inputs: &'a [Input],
    renews: Option<&'a OldCertificate>,
    subject: Option<&'a Name>,
    #[component(name = "key-history")]
    key_history: &'a [KeyUse],
}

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
