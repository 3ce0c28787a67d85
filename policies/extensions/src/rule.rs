//! Turns each property that names an extension into a rule.

use kennel_guest::*;

use crate::{
    alt_names::{self, NameSource},
    name_constraints, netscape, policies,
    properties::{Piece, Property},
    reader::Reader,
    sid::{self, SidSource},
    values,
};

pub struct Rule {
    pub critical: bool,
    pub content: Content,
}

/// An extension, as far as it can be formed before there is a request.
pub enum Content {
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
    SecurityIdentifier(SidSource),
}

const KEYS: [&str; 18] = [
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
    "nsCertType",
    "nsComment",
    "securityIdentifier",
];

pub fn is_extension(key: &str) -> bool {
    names::is_oid(key) || KEYS.iter().any(|known| known.eq_ignore_ascii_case(key))
}

/// Reports each problem to the reader, and returns the rules that could be read.
pub fn parse_all(reader: &mut Reader) -> Vec<Rule> {
    let mut rules = Vec::new();
    for property in reader.properties {
        match parse(reader, property) {
            Ok(Some(rule)) => rules.push(rule),
            Ok(None) => {}
            Err(error) => reader.setup.error(error),
        }
    }
    // A value can refer to a section above it, so only now is it known what nothing uses.
    for property in reader.properties {
        if !property.is_used() {
            let problem = unused_property(reader, property);
            reader.setup.error(problem);
        }
    }
    rules
}

/// The rule that a property stands for, if its key names an extension.
fn parse(reader: &mut Reader, property: &Property) -> Result<Option<Rule>, Diagnostic> {
    let key = KEYS.into_iter().find(|key| key.eq_ignore_ascii_case(&property.path));
    if !is_extension(&property.path) {
        return Ok(None);
    }
    let value = property.use_value();
    let critical = value.items().any(|item| item.is("critical"));
    let items: Vec<Piece> = value.items().filter(|item| !item.is("critical")).collect();
    if items.is_empty() && key != Some("noCheck") {
        return Err(reader.problem(property.key(), format!("`{}` has no value", property.path)));
    }
    let content = match key {
        Some("genericExtensions") => {
            values::check_generic_list(reader, value)?;
            return Ok(None);
        }
        Some("nsComment") => Content::Fixed(netscape::comment(reader, value)?),
        Some(key) => parse_content(reader, key, &items)?,
        None => Content::Fixed(values::generic(reader, property, &items)?),
    };
    Ok(Some(Rule { critical, content }))
}

fn parse_content(reader: &mut Reader, key: &'static str, items: &[Piece]) -> Result<Content, Diagnostic> {
    let content = match key {
        "basicConstraints" => Content::Fixed(values::basic_constraints(reader, items)?),
        "extendedKeyUsage" => Content::Fixed(values::extended_key_usage(reader, items)),
        "subjectKeyIdentifier" => Content::Fixed(values::subject_key_identifier(reader, items)?),
        "authorityKeyIdentifier" => values::authority_key_identifier(reader, items),
        "authorityInfoAccess" => Content::Fixed(values::authority_info_access(reader, items)),
        "certificatePolicies" => Content::Fixed(policies::parse(reader, items)),
        "noCheck" => Content::Fixed(values::no_check(reader, items)),
        "subjectAltName" => Content::AltNames(alt_names::parse(reader, items)),
        "crlDistributionPoints" => Content::Fixed(values::crl_distribution_points(reader, items)),
        "nameConstraints" => Content::Fixed(name_constraints::parse(reader, items)),
        "nsCertType" => Content::Fixed(netscape::certificate_type(reader, items)),
        "securityIdentifier" => {
            let value = values::only_item(reader, items)?;
            Content::SecurityIdentifier(sid::parse(reader, value)?)
        }
        // Only `keyUsage` is left, with or without an algorithm.
        _ => Content::KeyUsage { algorithm: key.strip_prefix("keyUsage."), usages: values::key_usages(reader, items) },
    };
    Ok(content)
}

fn unused_property(reader: &Reader, property: &Property) -> Diagnostic {
    let path = &property.path;
    let problem = reader.problem(property.key(), format!("`{path}` is not an extension"));
    if let Some((section, _)) = path.split_once('.')
        && closest(path, &KEYS).is_none()
    {
        return problem.help(format!("no value refers to `@{section}`"));
    }
    problem.suggest(path, &KEYS)
}
