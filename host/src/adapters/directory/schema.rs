//! What a directory's schema says about names of attributes: aliases, subtypes and matching rules (RFC 4512).

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock},
};

use super::Entry;
use crate::model::contract::Name;

/// How deep types and classes may inherit. It also ends a cycle in a faulty schema.
const DEEPEST: usize = 16;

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
    /// Its OID too.
    names: Vec<String>,
    superiors: Vec<String>,
    equality: Option<String>,
}

/// By each lower-case name.
#[derive(Clone, Default)]
struct Definitions(HashMap<String, Arc<Definition>>);

#[derive(Clone, Default)]
pub struct Schema {
    types: Definitions,
    classes: Definitions,
    /// Otherwise only the standard types are known, and any other may exist.
    pub is_the_servers: bool,
    pub is_openldap: bool,
    naming_contexts: Vec<String>,
}

/// The words of a description. Parentheses are words too, and quoted text is one word that starts with its quote.
fn words(description: &str) -> Vec<&str> {
    let mut words = Vec::new();
    let mut rest = description.trim_start();
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '(' | ')' | '$' => 1,
            '\'' => rest[1..].find('\'').map_or(rest.len(), |end| end + 2),
            _ => rest
                .find(|character: char| character.is_whitespace() || "()$".contains(character))
                .unwrap_or(rest.len()),
        };
        words.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    words
}

impl Definition {
    fn parse(description: &str) -> Option<Self> {
        let words = words(description);
        let values = |keyword: &str| -> Vec<String> {
            let after =
                words.iter().position(|word| *word == keyword).map_or(&[][..], |position| &words[position + 1..]);
            let listed = match after {
                ["(", listed @ ..] => listed.split(|word| *word == ")").next().unwrap_or_default(),
                _ => &after[..after.len().min(1)],
            };
            listed.iter().filter(|word| **word != "$").map(|word| word.trim_matches('\'').into()).collect()
        };
        let syntax = values("SYNTAX").pop().unwrap_or_default();
        let by_syntax = RULES_BY_SYNTAX.iter().find(|(oid, _)| *oid == syntax).map(|(_, rule)| rule.to_string());
        let mut names = values("NAME");
        names.push(words.get(1)?.to_string());
        Some(Self { names, superiors: values("SUP"), equality: values("EQUALITY").pop().or(by_syntax) })
    }
}

impl Definitions {
    fn add(&mut self, definition: Definition) {
        let definition = Arc::new(definition);
        self.0.extend(definition.names.iter().map(|name| (name.to_ascii_lowercase(), definition.clone())));
    }

    /// The definition of `name`, and then all that it inherits from.
    fn ancestry(&self, name: &str) -> Vec<&Definition> {
        let find = |name: &str| self.0.get(&name.to_ascii_lowercase()).map(Arc::as_ref);
        let mut found: Vec<_> = find(name).into_iter().collect();
        let mut position = 0;
        while position < found.len().min(DEEPEST) {
            let definition = found[position];
            found.extend(definition.superiors.iter().filter_map(|superior| find(superior)));
            position += 1;
        }
        found
    }

    fn is_or_inherits(&self, name: &str, ancestor: &str) -> bool {
        let is_ancestor = |own: &String| own.eq_ignore_ascii_case(ancestor);
        name.eq_ignore_ascii_case(ancestor)
            || self.ancestry(name).iter().any(|it| it.names.iter().chain(&it.superiors).any(is_ancestor))
    }
}

/// The type in an attribute description such as `cn;lang-de`.
pub fn base_type(description: &str) -> &str {
    description.split(';').next().unwrap_or_default()
}

/// Whether `held` has every option of `asked`. By RFC 3866, `lang-de-` asks for `lang-de` and all its variants.
pub fn has_options_of(held: &str, asked: &str) -> bool {
    let is_held = |option: &str| {
        let option = option.to_ascii_lowercase();
        let fits = |own: &str| {
            own.eq_ignore_ascii_case(&option)
                || (option.ends_with('-') && format!("{}-", own.to_ascii_lowercase()).starts_with(&option))
        };
        option == "binary" || held.split(';').skip(1).any(fits)
    };
    asked.split(';').skip(1).all(is_held)
}

impl Schema {
    /// For the embedded directory, made-up entries, and servers that do not show their own.
    pub fn standard() -> &'static Arc<Self> {
        static STANDARD: LazyLock<Arc<Schema>> = LazyLock::new(|| {
            let list = |names: &str| names.split_whitespace().map(String::from).collect::<Vec<_>>();
            let mut schema = Schema::default();
            for (names, superior, rule) in STANDARD_TYPES {
                schema.types.add(Definition {
                    names: list(names),
                    superiors: list(superior),
                    equality: list(rule).pop(),
                });
            }
            for (name, superior) in STANDARD_CLASSES {
                schema.classes.add(Definition { names: list(name), superiors: list(superior), equality: None });
            }
            Arc::new(schema)
        });
        &STANDARD
    }

    /// From a server's root DSE and its subschema entry. Either may be empty.
    pub(super) fn read(root: &Entry, subschema: &Entry) -> Self {
        let mut schema = Self::default();
        subschema.texts("attributeTypes").filter_map(Definition::parse).for_each(|it| schema.types.add(it));
        subschema.texts("objectClasses").filter_map(Definition::parse).for_each(|it| schema.classes.add(it));
        schema.is_the_servers = !schema.types.0.is_empty();
        if !schema.is_the_servers {
            schema = Self::clone(Self::standard());
        }
        schema.is_openldap = root.texts("objectClass").any(|class| class.eq_ignore_ascii_case("OpenLDAProotDSE"));
        schema.naming_contexts = root.texts("namingContexts").map(String::from).collect();
        schema
    }

    /// Whether it is certain that no entry can have the attribute.
    pub fn lacks(&self, description: &str) -> bool {
        self.is_the_servers && !self.types.0.contains_key(&base_type(description).to_ascii_lowercase())
    }

    /// Whether a filter about `asked` looks at the values of `held`: the same type by any name, or a subtype.
    pub fn covers(&self, asked: &str, held: &str) -> bool {
        self.types.is_or_inherits(base_type(held), base_type(asked)) && has_options_of(held, asked)
    }

    /// Every name of the type and of its subtypes.
    pub fn family(&self, description: &str) -> Vec<String> {
        let asked = base_type(description);
        let relatives = self.types.0.keys().filter(|name| self.types.is_or_inherits(name, asked));
        relatives.cloned().chain([asked.into()]).collect()
    }

    /// The attribute's equality rule, unless that simply ignores case.
    pub fn special_rule(&self, description: &str) -> Option<&str> {
        let rule = self.types.ancestry(base_type(description)).into_iter().find_map(|it| it.equality.as_deref())?;
        let ignores_case =
            ["caseIgnoreMatch", "caseIgnoreIA5Match"].iter().any(|plain| plain.eq_ignore_ascii_case(rule));
        (!ignores_case).then_some(rule)
    }

    /// Every name of the class and of its superclasses. An entry matches a filter for any of them.
    pub fn class_names(&self, class: &str) -> impl Iterator<Item = &String> {
        self.classes.ancestry(class).into_iter().flat_map(|it| it.names.iter().chain(&it.superiors))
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
