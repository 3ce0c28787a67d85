//! The built-in evaluators, and the call to the others.

use std::net::IpAddr;

use ipnet::IpNet;
use kennel_guest::*;
use regex_lite::Regex;

use crate::statement::Effect;

const BUILT_IN: [(&str, &str); 4] = [
    ("user", "The caller's name, ignoring case; \"anybody\" and \"everybody\" match all"),
    ("group", "A group of the caller's, by exact short name or by DN"),
    ("ipaddress", "The caller's address, by a regular expression over all of it or by a CIDR range"),
    ("user_origreq", "Whether the caller made the request being acted on: \"auth_token.uid\""),
];

#[derive(Clone)]
pub enum Term {
    Everyone,
    /// Holds when the test comes out as `wanted`.
    BuiltIn {
        test: Test,
        wanted: bool,
    },
    External(Box<(String, Operator, String)>),
}

#[derive(Clone)]
pub enum Test {
    User(Box<str>),
    Group(Box<str>),
    AddressRange(Box<IpNet>),
    AddressPattern(Box<Regex>),
    OriginalRequester,
}

/// The request lacks what a term is about. Guessing could switch off a deny, so this refuses.
pub struct Unknowable(pub &'static str);

pub fn means_everyone(user: &str) -> bool {
    user.eq_ignore_ascii_case("anybody") || user.eq_ignore_ascii_case("everybody")
}

impl Term {
    pub fn built_in() -> Vec<EvaluatorInfo> {
        let operators = vec![Operator::Equal, Operator::NotEqual];
        let info = |(name, about): (&str, &str)| EvaluatorInfo {
            name: name.into(),
            operators: operators.clone(),
            description: about.into(),
        };
        BUILT_IN.map(info).into()
    }

    pub fn parse(name: &str, operator: Operator, value: &str) -> Result<Self, String> {
        let Some((name, _)) = BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
            return Ok(Self::External(Box::new((name.into(), operator, value.into()))));
        };
        let wanted = match operator {
            Operator::Equal => true,
            Operator::NotEqual => false,
            _ => return Err(format!("`{name}` takes `=` or `!=`, not `{operator}`")),
        };
        let test = match *name {
            "user" | "user_origreq" if wanted && means_everyone(value) => return Ok(Self::Everyone),
            "user" => Test::User(stringprep::compose(value).to_lowercase().into()),
            "group" => Test::Group(value.into()),
            "ipaddress" => address_test(value)?,
            _ if ["auth_token.uid", "auth_token.userid"].contains(&value) => Test::OriginalRequester,
            _ => return Err(format!("`user_origreq` compares with `auth_token.uid`, not `{value}`")),
        };
        Ok(Self::BuiltIn { test, wanted })
    }

    /// `effect` is that of the entry. Where a match of a name leads to a refusal, every spelling and every other
    /// name of the caller counts. Where it leads to a grant, only the name itself does.
    pub fn holds(&self, context: &Context, effect: Effect) -> Result<bool, Unknowable> {
        let (test, wanted) = match self {
            Self::Everyone => return Ok(true),
            Self::External(call) => return Ok(call_evaluator(&call.0, call.1, &call.2)),
            Self::BuiltIn { test, wanted } => (test, *wanted),
        };
        let caller = &context.caller;
        let address = || {
            let address = caller.address.as_deref().and_then(|address| address.parse::<IpAddr>().ok());
            address.ok_or(Unknowable("the rule depends on the caller's address, which is not known"))
        };
        let match_refuses = (effect == Effect::Deny) == wanted;
        let may_be = |user: &str| {
            let user = stringprep::prepare(user);
            context.user_names().any(|name| stringprep::prepare(name) == user)
        };
        let outcome = match test {
            Test::User(user) if match_refuses => may_be(user),
            Test::User(user) => stringprep::compose(&caller.user).to_lowercase() == **user,
            Test::Group(group) if match_refuses => caller.may_be_in(group),
            Test::Group(group) => caller.is_in(group),
            Test::AddressRange(range) => range.contains(&address()?),
            Test::AddressPattern(pattern) => matches_address(pattern, address()?),
            Test::OriginalRequester => match context.fact("original-requester") {
                Some(requester) if match_refuses => may_be(requester),
                Some(requester) => requester.to_lowercase() == caller.user.to_lowercase(),
                None => return Ok(false),
            },
        };
        Ok(outcome == wanted)
    }
}

fn address_test(value: &str) -> Result<Test, String> {
    if value.contains('/') {
        let range = value.parse().map_err(|_| format!("`{value}` is not a CIDR range such as `192.0.2.0/24`"))?;
        return Ok(Test::AddressRange(Box::new(range)));
    }
    // Compiled alone first, so that `a)|(b` cannot slip out of the anchors.
    let pattern = Regex::new(value).and_then(|_| Regex::new(&format!("^(?:{value})$")));
    Ok(Test::AddressPattern(Box::new(pattern.map_err(|error| format!("this is not a regular expression: {error}"))?)))
}

/// Patterns written for Dogtag expect IPv6 as Java prints it, with no `::`.
fn matches_address(pattern: &Regex, address: IpAddr) -> bool {
    let in_full = match address {
        IpAddr::V4(_) => None,
        IpAddr::V6(address) => Some(address.segments().map(|group| format!("{group:x}")).join(":")),
    };
    pattern.is_match(&address.to_string()) || in_full.is_some_and(|address| pattern.is_match(&address))
}
