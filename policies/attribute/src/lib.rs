//! The ACL term `attribute="NAME=VALUE"`, which looks at the caller's directory entry.

use kennel_guest::*;

struct DirectoryAttribute;

enum Test<'a> {
    Present,
    Equals(&'a str),
    Below(i64),
    Above(i64),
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
        let mut values = context.entry.texts(name).map(str::trim);
        let holds = match test {
            Test::Present => !context.entry.bytes(name).is_empty(),
            Test::Equals(wanted) => values.any(|value| value.to_lowercase() == wanted.to_lowercase()),
            Test::Below(limit) => values.any(|value| value.parse().is_ok_and(|number: i64| number < limit)),
            Test::Above(limit) => values.any(|value| value.parse().is_ok_and(|number: i64| number > limit)),
        };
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
}
