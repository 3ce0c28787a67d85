//! The ACL term `attribute="NAME=VALUE"`, which looks at the caller's directory entry.

mod rules;

use kennel_guest::*;

struct DirectoryAttribute;

enum Test<'a> {
    Present,
    Equals(&'a str),
    Below(i128),
    Above(i128),
}

fn parse(operator: Operator, term: &str) -> Result<(&str, Test<'_>), String> {
    let (name, value) = term
        .split_once('=')
        .map(|(name, value)| (name.trim(), value.trim()))
        .filter(|(name, value)| names::is_attribute_name(name) && !value.is_empty())
        .ok_or_else(|| format!("`{term}` is not `NAME=VALUE`, as in `employeeType=staff`"))?;
    let number = || value.parse().map_err(|_| format!("`{operator}` compares whole numbers, and `{value}` is not one"));
    let test = match operator {
        Operator::Less => Test::Below(number()?),
        Operator::Greater => Test::Above(number()?),
        _ if value == "*" => Test::Present,
        _ => Test::Equals(value),
    };
    Ok((name, test))
}

impl Configure for DirectoryAttribute {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe(
            "Compares an attribute of the caller's entry: \"employeeType=staff\", or \"mail=*\" for any value",
        );
        if !setup.text().trim().is_empty() {
            return Err(Diagnostic::new("this evaluator takes no configuration").into());
        }
        Ok(Self)
    }
}

impl EvaluatorPolicy for DirectoryAttribute {
    fn check(&self, operator: Operator, value: &str) -> Result<Vec<String>, String> {
        Ok(vec![parse(operator, value)?.0.into()])
    }

    fn matches(&self, context: &Context, operator: Operator, value: &str) -> Result<bool, String> {
        let (name, test) = parse(operator, value)?;
        let number = |value: &[u8]| str::from_utf8(value).ok()?.trim().parse::<i128>().ok();
        let passes = |value: &Vec<u8>| match test {
            Test::Present => Some(true),
            Test::Equals(wanted) => rules::equal(context.matching_rule(name), value, wanted),
            Test::Below(limit) => Some(number(value)? < limit),
            Test::Above(limit) => Some(number(value)? > limit),
        };
        let outcomes: Vec<_> = context.entry.bytes(name).iter().map(passes).collect();
        let holds = outcomes.contains(&Some(true));
        // To take such a value for one that does not match could switch off a deny.
        if !holds && outcomes.contains(&None) {
            return Err(format!("a value of `{name}` cannot be compared with `{value}`"));
        }
        Ok(holds != (operator == Operator::NotEqual))
    }
}

export_evaluator!(DirectoryAttribute);

#[cfg(test)]
mod tests {
    use kennel_guest::{Operator::*, testing::*};

    use super::*;

    #[test]
    fn compares_text_and_numbers() {
        let ann = Fixture::user("ann").attribute("ou", "Sales").attribute("ou", "IS").attribute("level", "10");
        let policy = load::<DirectoryAttribute>("").unwrap();
        for (operator, term, expected) in [
            (Equal, "OU=is", true),
            (NotEqual, "ou=IS", false),
            (NotEqual, "title=Boss", true),
            (Equal, "title=*", false),
            (Equal, "ou=*", true),
            (Greater, "level=9", true),
            (Greater, "level=10", false),
            (Less, "level=10", false),
        ] {
            assert_eq!(policy.matches(&ann, operator, term), Ok(expected), "{operator}{term}");
        }
        assert!(policy.matches(&ann, Less, "level=high").unwrap_err().contains("whole numbers"));
        assert!(policy.matches(&ann, Equal, "staff").unwrap_err().contains("NAME=VALUE"));
    }

    #[test]
    fn a_value_that_cannot_be_compared_is_not_a_mismatch() {
        let policy = load::<DirectoryAttribute>("").unwrap();
        let ann = Fixture::user("ann").attribute("risk", "high").attribute("risk", "3").attribute("ou", b"\xff");
        assert_eq!(policy.matches(&ann, Greater, "risk=2"), Ok(true));
        assert!(policy.matches(&ann, Greater, "risk=5").unwrap_err().contains("cannot be compared"));
        assert!(policy.matches(&ann, NotEqual, "ou=Sales").unwrap_err().contains("cannot be compared"));
    }

    #[test]
    fn ignores_what_rfc_4518_ignores() {
        let policy = load::<DirectoryAttribute>("").unwrap();
        let ann = Fixture::user("ann").attribute("l", " Stra\u{ad}ße\u{a0} Nr\t1");
        assert_eq!(policy.matches(&ann, Equal, "l=STRASSE nr １"), Ok(true));
        assert_eq!(policy.matches(&ann, Equal, "l=strassenr 1"), Ok(false));
    }
}
