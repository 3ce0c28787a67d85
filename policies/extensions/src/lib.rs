//! Forms extensions from a file in the format of `pki nss-cert-issue`, which is close to OpenSSL's.

mod alt_names;
mod policies;
mod properties;
#[cfg(test)]
mod tests;
mod values;

use kennel_guest::*;

use crate::{
    alt_names::NameSource,
    properties::{Piece, Property},
};

struct Profile {
    rules: Vec<Rule>,
}

struct Rule {
    critical: bool,
    content: Content,
}

/// An extension, as far as it can be formed before there is a request.
enum Content {
    Fixed(ExtensionValue),
    /// With `algorithm`, it is for such keys only, and replaces the general one.
    KeyUsage {
        algorithm: Option<&'static str>,
        usages: Vec<KeyUsage>,
    },
    AuthorityKeyIdentifier {
        always: bool,
        with_certificate: bool,
    },
    AltNames(Vec<NameSource>),
}

const KEYS: [&str; 15] = [
    "basicConstraints",
    "keyUsage",
    "keyUsage.rsa",
    "keyUsage.ec",
    "keyUsage.ed25519",
    "extendedKeyUsage",
    "subjectKeyIdentifier",
    "authorityKeyIdentifier",
    "authorityInfoAccess",
    "certificatePolicies",
    "noCheck",
    "subjectAltName",
    "crlDistributionPoints",
    "nameConstraints",
    "genericExtensions",
];

/// The properties of a file, and where to report problems with them.
struct Reader<'r, 't> {
    setup: &'r mut Setup<'t>,
    properties: &'r [Property],
}

impl<'r> Reader<'r, '_> {
    fn problem(&self, piece: Piece, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.setup.span(piece.range()))
    }

    /// Reads each item, reporting those that fail, so that one slip does not hide the next.
    fn each<I, T>(
        &mut self,
        items: impl IntoIterator<Item = I>,
        mut read: impl FnMut(&mut Self, I) -> Result<T, Diagnostic>,
    ) -> Vec<T> {
        items.into_iter().filter_map(|item| read(self, item).map_err(|error| self.setup.error(error)).ok()).collect()
    }

    /// The meaning of a word from a table, ignoring case.
    fn choose<T: Copy>(&self, word: Piece, what: &str, table: &[(&str, T)]) -> Result<T, Diagnostic> {
        table.iter().find(|(name, _)| word.is(name)).map(|(_, meaning)| *meaning).ok_or_else(|| {
            let names: Vec<_> = table.iter().map(|(name, _)| *name).collect();
            let problem = self.problem(word, format!("`{}` is not {what}", word.text));
            match closest(word.text, &["critical"]) {
                Some(_) => problem.help("did you mean `critical`?"),
                None => problem.suggest(word.text, &names),
            }
        })
    }

    /// The properties under `name.`, each with the word that follows: `CPS` for `name.CPS.1`.
    fn section(&self, name: Piece) -> Result<Vec<(Piece<'r>, Piece<'r>)>, Diagnostic> {
        let prefix = format!("{}.", name.text);
        let inside = |property: &&Property| {
            property.path.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(&prefix))
        };
        let field = |property: &'r Property| {
            let key = property.key.piece();
            let key = if key.text == property.path { key.strip_prefix(&prefix).unwrap_or(key) } else { key };
            (key.split_once('.').map_or(key, |(word, _)| word), property.take())
        };
        let fields: Vec<_> = self.properties.iter().filter(inside).map(field).collect();
        if fields.is_empty() {
            return Err(
                self.problem(name, format!("no property starts with `{prefix}`, and there is no `[{}]`", name.text))
            );
        }
        Ok(fields)
    }

    /// The rule that a property stands for, if its key names an extension.
    fn rule(&mut self, property: &'r Property) -> Result<Option<Rule>, Diagnostic> {
        let key = KEYS.into_iter().find(|key| key.eq_ignore_ascii_case(&property.path));
        if key.is_none() && !names::is_oid(&property.path) {
            return Ok(None);
        }
        let value = property.take();
        let (critical, items): (Vec<_>, Vec<_>) = value.items().partition(|item| item.is("critical"));
        if items.is_empty() && key != Some("noCheck") {
            return Err(self.problem(property.key.piece(), format!("`{}` has no value", property.path)));
        }
        let content = match key {
            Some("genericExtensions") => return values::generic_list(self, value.items()).map(|()| None),
            Some("basicConstraints") => Content::Fixed(values::basic_constraints(self, &items)?),
            Some("extendedKeyUsage") => Content::Fixed(values::extended_key_usage(self, &items)),
            Some("subjectKeyIdentifier") => Content::Fixed(values::subject_key_identifier(self, &items)?),
            Some("authorityKeyIdentifier") => values::authority_key_identifier(self, &items),
            Some("authorityInfoAccess") => Content::Fixed(values::authority_info_access(self, &items)),
            Some("certificatePolicies") => Content::Fixed(policies::parse(self, &items)),
            Some("noCheck") => Content::Fixed(values::no_check(self, &items)),
            Some("subjectAltName") => Content::AltNames(alt_names::sources(self, &items)),
            Some("crlDistributionPoints") => Content::Fixed(values::crl_distribution_points(self, &items)),
            Some("nameConstraints") => Content::Fixed(alt_names::constraints(self, &items)),
            Some(key) => {
                Content::KeyUsage { algorithm: key.strip_prefix("keyUsage."), usages: values::key_usages(self, &items) }
            }
            None => Content::Fixed(values::generic(self, property, &items)?),
        };
        Ok(Some(Rule { critical: !critical.is_empty(), content }))
    }
}

impl Configure for Profile {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Forms extensions from a Dogtag or OpenSSL extension file");
        let properties = properties::parse(setup);
        let mut reader = Reader { setup, properties: &properties };
        let rules = reader.each(&properties, Reader::rule).into_iter().flatten().collect();
        for property in properties.iter().filter(|property| !property.is_used()) {
            let problem = reader.problem(property.key.piece(), format!("`{}` is not an extension", property.path));
            reader.setup.error(
                match property.path.split_once('.').filter(|_| closest(&property.path, &KEYS).is_none()) {
                    Some((section, _)) => problem.help(format!("no value refers to `@{section}`")),
                    None => problem.suggest(&property.path, &KEYS),
                },
            );
        }
        Ok(Self { rules })
    }
}

impl ExtensionsPolicy for Profile {
    fn extensions(&self, request: &Request, subject: &Name) -> Result<Vec<Extension>, Refusal> {
        let own_algorithm = Some(request.csr.key.algorithm.as_str());
        let is_specific =
            |rule: &Rule| matches!(rule.content, Content::KeyUsage { algorithm, .. } if algorithm == own_algorithm);
        let usage_for = own_algorithm.filter(|_| self.rules.iter().any(is_specific));
        let extension = |rule: &Rule| {
            let value = match &rule.content {
                Content::Fixed(value) => value.clone(),
                Content::KeyUsage { algorithm, .. } if *algorithm != usage_for => return None,
                Content::KeyUsage { usages, .. } => ExtensionValue::KeyUsage(usages.clone()),
                Content::AuthorityKeyIdentifier { always: false, .. } if request.issuer.self_signed => return None,
                &Content::AuthorityKeyIdentifier { with_certificate, .. } => {
                    ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate })
                }
                Content::AltNames(sources) => {
                    ExtensionValue::SubjectAltName(alt_names::resolve(sources, request, subject)?)
                }
            };
            Some(Extension { critical: rule.critical, value })
        };
        Ok(self.rules.iter().filter_map(extension).collect())
    }
}

export_extensions!(Profile);
