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
    BuiltIn { test: Test, is_negated: bool },
    External(Box<Call>),
}

/// A term for an evaluator component.
#[derive(Clone)]
pub struct Call {
    name: String,
    operator: Operator,
    value: String,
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
pub struct Indeterminate(pub &'static str);

pub fn means_everyone(user: &str) -> bool {
    user.eq_ignore_ascii_case("anybody") || user.eq_ignore_ascii_case("everybody")
}

impl Term {
    pub fn built_in() -> Vec<EvaluatorInfo> {
        let mut evaluators = Vec::new();
        for (name, description) in BUILT_IN {
            let operators = vec![Operator::Equal, Operator::NotEqual];
            evaluators.push(EvaluatorInfo { name: name.into(), operators, description: description.into() });
        }
        evaluators
    }

    pub fn parse(name: &str, operator: Operator, value: &str) -> Result<Self, String> {
        let Some(&(name, _)) = BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
            let call = Call { name: name.into(), operator, value: value.into() };
            return Ok(Self::External(Box::new(call)));
        };
        let is_negated = match operator {
            Operator::Equal => false,
            Operator::NotEqual => true,
            Operator::Less | Operator::Greater => return Err(format!("`{name}` takes `=` or `!=`, not `{operator}`")),
        };
        let test = match name {
            "user" | "user_origreq" if !is_negated && means_everyone(value) => return Ok(Self::Everyone),
            "user" => Test::User(lower_case(value).into()),
            "group" => Test::Group(value.into()),
            "ipaddress" => address_test(value)?,
            _ => original_requester_test(value)?,
        };
        Ok(Self::BuiltIn { test, is_negated })
    }

    /// `effect` is that of the entry. Where a match of a name leads to a refusal, every spelling and every other
    /// name of the caller counts. Where it leads to a grant, only the name itself does.
    pub fn holds(&self, context: &Context, effect: Effect) -> Result<bool, Indeterminate> {
        match self {
            Self::Everyone => Ok(true),
            Self::External(call) => Ok(call_evaluator(&call.name, call.operator, &call.value)),
            Self::BuiltIn { test, is_negated } => test.holds(context, effect, *is_negated),
        }
    }
}

impl Test {
    fn holds(&self, context: &Context, effect: Effect, is_negated: bool) -> Result<bool, Indeterminate> {
        let caller = &context.caller;
        let match_refuses = match effect {
            Effect::Deny => !is_negated,
            Effect::Allow => is_negated,
        };
        let matches = match self {
            Self::User(user) if match_refuses => may_be_user(context, user),
            Self::User(user) => lower_case(&caller.user) == **user,
            Self::Group(group) if match_refuses => caller.may_be_in(group),
            Self::Group(group) => caller.is_in(group),
            Self::AddressRange(range) => range.contains(&address_of(caller)?),
            Self::AddressPattern(pattern) => matches_address(pattern, address_of(caller)?),
            Self::OriginalRequester => match context.fact("original-requester") {
                Some(requester) if match_refuses => may_be_user(context, requester),
                Some(requester) => requester.to_lowercase() == caller.user.to_lowercase(),
                // Where no request is being acted on, neither `=` nor `!=` holds.
                None => return Ok(false),
            },
        };
        Ok(if is_negated { !matches } else { matches })
    }
}

fn lower_case(user: &str) -> String {
    stringprep::compose(user).to_lowercase()
}

fn may_be_user(context: &Context, user: &str) -> bool {
    let user = stringprep::prepare(user);
    context.user_names().any(|name| stringprep::prepare(name) == user)
}

fn address_of(caller: &Caller) -> Result<IpAddr, Indeterminate> {
    let address = caller.address.as_deref().and_then(|address| address.parse().ok());
    address.ok_or(Indeterminate("the rule depends on the caller's address, which is not known"))
}

fn original_requester_test(value: &str) -> Result<Test, String> {
    match value {
        "auth_token.uid" | "auth_token.userid" => Ok(Test::OriginalRequester),
        _ => Err(format!("`user_origreq` compares with `auth_token.uid`, not `{value}`")),
    }
}

fn address_test(value: &str) -> Result<Test, String> {
    if value.contains('/') {
        let range = value.parse().map_err(|_| format!("`{value}` is not a CIDR range such as `192.0.2.0/24`"))?;
        return Ok(Test::AddressRange(Box::new(range)));
    }
    let pattern = compile_anchored(value).map_err(|error| format!("this is not a regular expression: {error}"))?;
    Ok(Test::AddressPattern(Box::new(pattern)))
}

fn compile_anchored(pattern: &str) -> Result<Regex, regex_lite::Error> {
    // The pattern is compiled alone first, so that `a)|(b` cannot slip out of the anchors.
    Regex::new(pattern)?;
    Regex::new(&format!("^(?:{pattern})$"))
}

fn matches_address(pattern: &Regex, address: IpAddr) -> bool {
    if pattern.is_match(&address.to_string()) {
        return true;
    }
    // Patterns written for Dogtag expect IPv6 as Java prints it, with no `::`.
    let IpAddr::V6(address) = address else { return false };
    let groups = address.segments().map(|group| format!("{group:x}"));
    pattern.is_match(&groups.join(":"))
}
