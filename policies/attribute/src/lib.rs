//! The ACL term `attribute="NAME=VALUE"`, which looks at the caller's directory entry.

mod generalized_time;
mod rules;

use kennel_guest::*;

struct DirectoryAttribute;

struct Term<'a> {
    attribute: &'a str,
    test: Test<'a>,
}

enum Test<'a> {
    Present,
    Equals(&'a str),
    Below(i128),
    Above(i128),
}

impl<'a> Term<'a> {
    fn parse(operator: Operator, text: &'a str) -> Result<Self, String> {
        let malformed = || format!("`{text}` is not `NAME=VALUE`, as in `employeeType=staff`");
        let (attribute, value) = text.split_once('=').ok_or_else(malformed)?;
        let attribute = attribute.trim();
        let value = value.trim();
        if !names::is_attribute_name(attribute) || value.is_empty() {
            return Err(malformed());
        }
        let test = match operator {
            Operator::Less => Test::Below(parse_limit(operator, value)?),
            Operator::Greater => Test::Above(parse_limit(operator, value)?),
            Operator::Equal | Operator::NotEqual if value == "*" => Test::Present,
            Operator::Equal | Operator::NotEqual => Test::Equals(value),
        };
        Ok(Self { attribute, test })
    }

    /// Whether one value of the attribute passes the test, or `None` if it cannot be compared.
    fn accepts(&self, context: &Context, value: &[u8]) -> Option<bool> {
        match self.test {
            Test::Present => Some(true),
            Test::Equals(wanted) => rules::equal(context.matching_rule(self.attribute), value, wanted),
            Test::Below(limit) => Some(parse_number(value)? < limit),
            Test::Above(limit) => Some(parse_number(value)? > limit),
        }
    }
}

fn parse_limit(operator: Operator, text: &str) -> Result<i128, String> {
    text.parse().map_err(|_| format!("`{operator}` compares whole numbers, and `{text}` is not one"))
}

fn parse_number(value: &[u8]) -> Option<i128> {
    let text = str::from_utf8(value).ok()?;
    text.trim().parse().ok()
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
        let term = Term::parse(operator, value)?;
        Ok(vec![term.attribute.into()])
    }

    fn matches(&self, context: &Context, operator: Operator, value: &str) -> Result<bool, String> {
        let term = Term::parse(operator, value)?;
        let mut has_match = false;
        let mut has_incomparable = false;
        for own in context.entry.bytes(term.attribute) {
            match term.accepts(context, own) {
                Some(true) => has_match = true,
                Some(false) => {}
                None => has_incomparable = true,
            }
        }
        // To take such a value for one that does not match could switch off a deny.
        if has_incomparable && !has_match {
            return Err(format!("a value of `{}` cannot be compared with `{value}`", term.attribute));
        }
        Ok(if operator == Operator::NotEqual { !has_match } else { has_match })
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
