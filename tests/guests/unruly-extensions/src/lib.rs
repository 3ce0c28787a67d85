//! Proposes the CSR's own extensions, and the raw one that its common name spells: an OID, a space and hexadecimal DER.

use kennel_guest::*;

struct Unruly;

impl Configure for Unruly {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.reads(["objectSid"]);
        Ok(Self)
    }
}

impl ExtensionsPolicy for Unruly {
    fn extensions(&self, request: &Request, _: &Name) -> Result<Vec<Extension>, Refusal> {
        let mut extensions = request.csr.extensions.clone();
        for name in request.csr.subject.values("CN") {
            let Some((oid, digits)) = name.split_once(' ') else { continue };
            let der = digits.as_bytes().chunks(2).filter_map(text::hex_byte).collect();
            let raw = RawExtension { oid: oid.into(), der };
            extensions.push(Extension::new(ExtensionValue::Raw(raw)));
        }
        Ok(extensions)
    }
}

export_extensions!(Unruly);
