//! What a directory's schema says about names of attributes: aliases, subtypes and matching rules (RFC 4512).

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock},
};

use super::Entry;
use crate::model::contract::Name;

/// Domain controllers list it in their root DSE (MS-ADTS, 3.1.1.3.4.3.1).
const ACTIVE_DIRECTORY_CAPABILITY: &str = "1.2.840.113556.1.4.800";

/// How deep types and classes may inherit. It also ends a cycle in a faulty schema.
const DEEPEST_INHERITANCE: usize = 16;

/// The standard types that have an alias, a supertype or a rule other than `caseIgnoreMatch`, from RFC 4519,
/// RFC 4524, RFC 2798 and RFC 2307. Each row has the names, the supertype and the rule.
const STANDARD_TYPES: [(&str, &str, &str); 36] = [
    ("cn commonName", "name", ""),
    ("sn surname", "name", ""),
    ("givenName gn", "name", ""),
    ("initials", "name", ""),
    ("generationQualifier", "name", ""),
    ("title", "name", ""),
    ("c countryName", "name", ""),
    ("l localityName", "name", ""),
    ("st stateOrProvinceName", "name", ""),
    ("o organizationName", "name", ""),
    ("ou organizationalUnitName", "name", ""),
    ("street streetAddress", "", ""),
    ("uid userid", "", ""),
    ("mail rfc822Mailbox", "", ""),
    ("dc domainComponent", "", ""),
    ("co friendlyCountryName", "", ""),
    ("telephoneNumber", "", "telephoneNumberMatch"),
    ("mobile mobileTelephoneNumber", "", "telephoneNumberMatch"),
    ("homePhone homeTelephoneNumber", "", "telephoneNumberMatch"),
    ("pager pagerTelephoneNumber", "", "telephoneNumberMatch"),
    ("x121Address", "", "numericStringMatch"),
    ("internationalISDNNumber", "", "numericStringMatch"),
    ("postalAddress", "", "caseIgnoreListMatch"),
    ("homePostalAddress", "", "caseIgnoreListMatch"),
    ("registeredAddress", "postalAddress", ""),
    ("distinguishedName", "", "distinguishedNameMatch"),
    ("member", "distinguishedName", ""),
    ("owner", "distinguishedName", ""),
    ("roleOccupant", "distinguishedName", ""),
    ("seeAlso", "distinguishedName", ""),
    ("manager", "", "distinguishedNameMatch"),
    ("secretary", "", "distinguishedNameMatch"),
    ("memberOf", "", "distinguishedNameMatch"),
    ("uniqueMember", "", "uniqueMemberMatch"),
    ("uidNumber", "", "integerMatch"),
    ("gidNumber", "", "integerMatch"),
];

/// Each class with its superclass.
const STANDARD_CLASSES: [(&str, &str); 4] = [
    ("inetOrgPerson", "organizationalPerson"),
    ("organizationalPerson", "person"),
    ("residentialPerson", "person"),
    ("person", "top"),
];

/// Active Directory names no matching rules, and compares by syntax.
const RULES_BY_SYNTAX: [(&str, &str); 3] = [
    ("1.3.6.1.4.1.1466.115.121.1.12", "distinguishedNameMatch"),
    ("1.3.6.1.4.1.1466.115.121.1.24", "generalizedTimeMatch"),
    ("1.3.6.1.4.1.1466.115.121.1.40", "octetStringMatch"),
];

/// An attribute type or an object class.
#[derive(Default)]
struct Definition {
    /// Its OID counts as one of its names.
    names: Vec<String>,
    superiors: Vec<String>,
    equality: Option<String>,
}

/// Each definition is found by any of its names, in lower case.
#[derive(Clone, Default)]
struct Definitions(HashMap<String, Arc<Definition>>);

#[derive(Clone, Default)]
pub struct Schema {
    types: Definitions,
    classes: Definitions,
    /// Whether it was read from the server. If not, only the standard types are known, and any other may exist.
    pub is_the_servers: bool,
    pub is_openldap: bool,
    pub is_active_directory: bool,
    naming_contexts: Vec<String>,
}

/// The words of a description. Parentheses are words too, and quoted text is one word that starts with its quote.
fn words(description: &str) -> Vec<&str> {
    let mut words = Vec::new();
    let mut rest = description.trim_start();
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '(' | ')' | '$' => Some(1),
            '\'' => rest[1..].find('\'').map(|quoted_length| quoted_length + 2),
            _ => rest.find(|character: char| character.is_whitespace() || "()$".contains(character)),
        };
        let length = length.unwrap_or(rest.len());
        words.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    words
}

/// What follows a keyword such as `NAME`: one value, or a list of them in parentheses.
fn keyword_values(words: &[&str], keyword: &str) -> Vec<String> {
    let Some(position) = words.iter().position(|word| *word == keyword) else { return Vec::new() };
    let values = match &words[position + 1..] {
        [] => &[],
        ["(", list @ ..] => list.split(|word| *word == ")").next().unwrap_or_default(),
        [value, ..] => std::slice::from_ref(value),
    };
    values.iter().filter(|word| **word != "$").map(|word| word.trim_matches('\'').into()).collect()
}

fn equality_rule(words: &[&str]) -> Option<String> {
    if let Some(rule) = keyword_values(words, "EQUALITY").pop() {
        return Some(rule);
    }
    let syntax = keyword_values(words, "SYNTAX").pop()?;
    let (_, rule) = RULES_BY_SYNTAX.into_iter().find(|(oid, _)| *oid == syntax)?;
    Some(rule.into())
}

impl Definition {
    fn parse(description: &str) -> Option<Self> {
        let words = words(description);
        let oid = words.get(1)?;

        let mut names = keyword_values(&words, "NAME");
        names.push(oid.to_string());
        Some(Self { names, superiors: keyword_values(&words, "SUP"), equality: equality_rule(&words) })
    }

    /// From a row of the standard tables, where names are separated by spaces and an empty text means none.
    fn standard(names: &str, superior: &str, equality: &str) -> Self {
        let list = |names: &str| names.split_whitespace().map(String::from).collect::<Vec<_>>();
        Self { names: list(names), superiors: list(superior), equality: list(equality).pop() }
    }

    fn names_and_superiors(&self) -> impl Iterator<Item = &String> {
        self.names.iter().chain(&self.superiors)
    }
}

impl Definitions {
    fn add(&mut self, definition: Definition) {
        let definition = Arc::new(definition);
        for name in &definition.names {
            self.0.insert(name.to_ascii_lowercase(), definition.clone());
        }
    }

    fn get(&self, name: &str) -> Option<&Definition> {
        self.0.get(&name.to_ascii_lowercase()).map(Arc::as_ref)
    }

    /// The definition of `name`, and then all that it inherits from.
    fn ancestry(&self, name: &str) -> Vec<&Definition> {
        let Some(own) = self.get(name) else { return Vec::new() };
        let mut ancestry = vec![own];
        for position in 0..DEEPEST_INHERITANCE {
            let Some(&definition) = ancestry.get(position) else { break };
            ancestry.extend(definition.superiors.iter().filter_map(|superior| self.get(superior)));
        }
        ancestry
    }

    /// Every name of the definition and of all that it inherits from.
    fn inherited_names(&self, name: &str) -> impl Iterator<Item = &String> + use<'_> {
        self.ancestry(name).into_iter().flat_map(Definition::names_and_superiors)
    }

    fn is_or_inherits(&self, name: &str, ancestor: &str) -> bool {
        name.eq_ignore_ascii_case(ancestor)
            || self.inherited_names(name).any(|inherited| inherited.eq_ignore_ascii_case(ancestor))
    }
}

/// The type in an attribute description such as `cn;lang-de`.
pub fn base_type(description: &str) -> &str {
    description.split(';').next().unwrap_or_default()
}

fn options(description: &str) -> impl Iterator<Item = &str> {
    description.split(';').skip(1)
}

/// Whether `held` has every option of `asked`. The `binary` option is only about the encoding, and is not needed.
pub fn has_options_of(held: &str, asked: &str) -> bool {
    options(asked).all(|asked_option| {
        asked_option.eq_ignore_ascii_case("binary")
            || options(held).any(|held_option| option_matches(held_option, asked_option))
    })
}

/// By RFC 3866, the language range `lang-de-` asks for `lang-de` and all its variants.
fn option_matches(held: &str, asked: &str) -> bool {
    if held.eq_ignore_ascii_case(asked) {
        return true;
    }
    let is_range = asked.ends_with('-');
    is_range && format!("{}-", held.to_ascii_lowercase()).starts_with(&asked.to_ascii_lowercase())
}

impl Schema {
    /// The name under which an attribute that holds DER is written (RFC 4522). Active Directory needs no option.
    pub fn in_binary(&self, attribute: &str) -> String {
        if self.is_active_directory { attribute.into() } else { format!("{attribute};binary") }
    }

    /// For the embedded directory, made-up entries, and servers that do not show their own.
    pub fn standard() -> &'static Arc<Self> {
        static STANDARD: LazyLock<Arc<Schema>> = LazyLock::new(|| Arc::new(Schema::from_standard_tables()));
        &STANDARD
    }

    fn from_standard_tables() -> Self {
        let mut schema = Self::default();
        for (names, superior, rule) in STANDARD_TYPES {
            schema.types.add(Definition::standard(names, superior, rule));
        }
        for (name, superior) in STANDARD_CLASSES {
            schema.classes.add(Definition::standard(name, superior, ""));
        }
        schema
    }

    /// From a server's root DSE and its subschema entry. Either may be empty.
    pub(super) fn read(root: &Entry, subschema: &Entry) -> Self {
        let mut schema = Self::default();
        for definition in subschema.texts("attributeTypes").filter_map(Definition::parse) {
            schema.types.add(definition);
        }
        for definition in subschema.texts("objectClasses").filter_map(Definition::parse) {
            schema.classes.add(definition);
        }

        if schema.types.0.is_empty() {
            schema = Self::clone(Self::standard());
        } else {
            schema.is_the_servers = true;
        }

        schema.is_openldap = root.texts("objectClass").any(|class| class.eq_ignore_ascii_case("OpenLDAProotDSE"));
        schema.is_active_directory = root.texts("supportedCapabilities").any(|oid| oid == ACTIVE_DIRECTORY_CAPABILITY);
        schema.naming_contexts = root.texts("namingContexts").map(String::from).collect();
        schema
    }

    /// Whether it is certain that no entry can have the attribute.
    pub fn lacks(&self, description: &str) -> bool {
        self.is_the_servers && self.types.get(base_type(description)).is_none()
    }

    /// Whether a filter about `asked` looks at the values of `held`: the same type by any name, or a subtype.
    pub fn covers(&self, asked: &str, held: &str) -> bool {
        self.types.is_or_inherits(base_type(held), base_type(asked)) && has_options_of(held, asked)
    }

    /// Every name of the type and of its subtypes.
    pub fn names_with_subtypes(&self, description: &str) -> Vec<String> {
        let asked = base_type(description);
        let relatives = self.types.0.keys().filter(|name| self.types.is_or_inherits(name, asked));
        relatives.cloned().chain([asked.into()]).collect()
    }

    /// The attribute's equality rule, unless that simply ignores case.
    pub fn special_rule(&self, description: &str) -> Option<&str> {
        let ancestry = self.types.ancestry(base_type(description));
        let rule = ancestry.into_iter().find_map(|definition| definition.equality.as_deref())?;
        if rule.eq_ignore_ascii_case("caseIgnoreMatch") || rule.eq_ignore_ascii_case("caseIgnoreIA5Match") {
            return None;
        }
        Some(rule)
    }

    /// Every name of the class and of its superclasses. An entry matches a filter for any of them.
    pub fn class_names(&self, class: &str) -> impl Iterator<Item = &String> {
        self.classes.inherited_names(class)
    }

    /// The top of the tree that holds the entry.
    pub fn naming_context(&self, dn: &Name) -> Option<&str> {
        let holds = |context: &&String| Name::parse(context).is_ok_and(|context| dn.is_within(&context));
        self.naming_contexts.iter().filter(holds).max_by_key(|context| context.len()).map(String::as_str)
    }
}

#[test]
fn reads_aliases_subtypes_and_rules() {
    let types = [
        "( 2.5.4.41 NAME 'name' DESC 'SUP ( NAME' EQUALITY caseIgnoreMatch )",
        "( 2.5.4.7 NAME ( 'l' 'localityName' ) SUP name )",
        "(2.999.1 NAME 'site' SUP 2.5.4.7 EQUALITY caseExactMatch)",
        "( 2.999.2 NAME 'boss' SYNTAX '1.3.6.1.4.1.1466.115.121.1.12' )",
        "( 2.999.3 NAME 'loop' SUP loop )",
    ];
    let classes = ["( 2.999.4 NAME 'temp' SUP ( worker $ top ) )", "( 2.999.5 NAME ( 'worker' 'hand' ) )"];
    let subschema = Entry::new("").with("attributeTypes", types).with("objectClasses", classes);
    let schema = Schema::read(&Entry::new(""), &subschema);
    for (asked, held) in
        [("LocalityName", "l"), ("l", "site;lang-en"), ("name", "site"), ("l;lang-de-", "l;lang-de-ch")]
    {
        assert!(schema.covers(asked, held), "{asked} {held}");
    }
    for (asked, held) in [("site", "l"), ("l;lang-de", "l"), ("l;lang-de-", "l;lang-dev"), ("l", "loop")] {
        assert!(!schema.covers(asked, held), "{asked} {held}");
    }
    let rules = ["l", "site", "boss"].map(|name| schema.special_rule(name));
    assert_eq!(rules, [None, Some("caseExactMatch"), Some("distinguishedNameMatch")]);
    assert!(schema.lacks("locality") && !schema.lacks("L;lang-de") && !Schema::standard().lacks("locality"));
    assert!(schema.class_names("TEMP").any(|name| name == "hand"));
}
