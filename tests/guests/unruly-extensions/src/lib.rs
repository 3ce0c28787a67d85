//! Proposes the raw extension that the CSR's common name spells: an OID, a space and hexadecimal DER.

use kennel_guest::*;

struct Unruly;

impl Configure for Unruly {
    fn configure(_: &mut Setup) -> Result<Self, Problems> {
        Ok(Self)
    }
}

impl ExtensionsPolicy for Unruly {
    fn extensions(&self, request: &Request, _: &Name) -> Result<Vec<Extension>, Refusal> {
        let raw = |(oid, digits): (&str, &str)| {
            let der = (0..digits.len()).step_by(2).filter_map(|at| u8::from_str_radix(&digits[at..at + 2], 16).ok());
            Extension::new(ExtensionValue::Raw(RawExtension { oid: oid.into(), der: der.collect() }))
        };
        Ok(request.csr.subject.values("CN").filter_map(|name| name.split_once(' ')).map(raw).collect())
    }
}

export_extensions!(Unruly);
