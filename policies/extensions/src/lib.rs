//! Forms extensions from a file in the format of `pki nss-cert-issue`, which is close to OpenSSL's.

mod alt_names;
mod general_names;
mod name_constraints;
mod netscape;
mod openssl;
mod policies;
mod properties;
mod reader;
mod rule;
mod sid;
#[cfg(test)]
mod tests;
mod values;

use kennel_guest::*;

use crate::{
    reader::Reader,
    rule::{Content, Rule},
};

struct Profile {
    rules: Vec<Rule>,
}

impl Configure for Profile {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Forms extensions from a Dogtag or OpenSSL extension file");
        let properties = properties::parse(setup);
        if setup.text().trim().is_empty() {
            setup.warn(Diagnostic::new("this is empty, so it lists no extensions"));
        }
        let mut reader = Reader { setup, properties: &properties };
        Ok(Self { rules: rule::parse_all(&mut reader) })
    }
}

impl ExtensionsPolicy for Profile {
    fn extensions(&self, request: &Request, subject: &Name) -> Result<Vec<Extension>, Refusal> {
        let mut extensions = Vec::new();
        for rule in &self.rules {
            if let Some(value) = self.value(&rule.content, request, subject)? {
                extensions.push(Extension { critical: rule.critical, value });
            }
        }
        Ok(extensions)
    }
}

impl Profile {
    /// The value of an extension for one request, or `None` if that request does not get the extension.
    fn value(&self, content: &Content, request: &Request, subject: &Name) -> Result<Option<ExtensionValue>, Refusal> {
        let value = match content {
            Content::Fixed(value) => Some(value.clone()),
            Content::KeyUsage { algorithm, usages } => {
                let key_algorithm = request.csr.key.algorithm.as_str();
                let applies = match algorithm {
                    Some(algorithm) => *algorithm == key_algorithm,
                    None => !self.has_key_usage_for(key_algorithm),
                };
                applies.then(|| ExtensionValue::KeyUsage(usages.clone()))
            }
            &Content::AuthorityKeyIdentifier { always, with_certificate } => {
                if request.issuer.self_signed && !always {
                    return Ok(None);
                }
                Some(ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate }))
            }
            Content::AltNames(sources) => {
                let names = alt_names::resolve(sources, request, subject)?;
                if names.is_empty() {
                    return Ok(None);
                }
                Some(ExtensionValue::SubjectAltName(names))
            }
            Content::SecurityIdentifier(source) => Some(source.resolve(request)?.to_extension()),
        };
        Ok(value)
    }

    fn has_key_usage_for(&self, key_algorithm: &str) -> bool {
        self.rules.iter().any(|rule| match rule.content {
            Content::KeyUsage { algorithm, .. } => algorithm == Some(key_algorithm),
            _ => false,
        })
    }
}

export_extensions!(Profile);
