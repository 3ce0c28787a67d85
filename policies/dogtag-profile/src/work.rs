//! A draft while the defaults build it and the constraints check it.

use kennel_guest::*;

use crate::oids;

pub struct Work<'a> {
    pub request: &'a ProfileRequest,
    /// The CSR's subject, unless an input has replaced it.
    pub requested_subject: Name,
    pub draft: Draft,
}

impl<'a> Work<'a> {
    pub fn new(request: &'a ProfileRequest, requested_subject: Name) -> Self {
        let now = request.context.now;
        let draft = Draft {
            subject: Name::new(),
            not_before: now,
            not_after: now,
            extensions: Vec::new(),
            signature_algorithm: None,
        };
        Self { request, requested_subject, draft }
    }

    pub fn extension(&self, oid: &str) -> Option<&Extension> {
        find(&self.draft.extensions, oid)
    }

    /// The extension that the requester asks for. In a renewal, that is the old certificate's.
    pub fn requested_extension(&self, oid: &str) -> Option<&'a Extension> {
        match &self.request.renews {
            Some(old) => find(&old.extensions, oid),
            None => find(&self.request.csr.extensions, oid),
        }
    }

    pub fn add(&mut self, extension: Extension) -> Result<(), String> {
        let oid = oids::of(&extension.value);
        if self.extension(oid).is_some() {
            return Err(format!("the draft has the extension {oid} already"));
        }
        self.draft.extensions.push(extension);
        Ok(())
    }

    pub fn replace(&mut self, extension: Extension) {
        self.draft.extensions.retain(|old| oids::of(&old.value) != oids::of(&extension.value));
        self.draft.extensions.push(extension);
    }

    pub fn alt_names_mut(&mut self) -> Option<&mut Vec<GeneralName>> {
        self.draft.extensions.iter_mut().find_map(|extension| match &mut extension.value {
            ExtensionValue::SubjectAltName(names) => Some(names),
            _ => None,
        })
    }
}

fn find<'a>(extensions: &'a [Extension], oid: &str) -> Option<&'a Extension> {
    extensions.iter().find(|extension| oids::of(&extension.value) == oid)
}

/// The value of an attribute type that comes first in DER, which is the least specific.
pub fn first_in_der<'a>(name: &'a Name, kind: &'a str) -> Option<&'a str> {
    name.values(kind).last()
}
