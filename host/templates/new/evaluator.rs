//! An ACL term that compares the caller's department, as in `department="42"`.

use kennel_guest::*;

struct Policy;

impl Configure for Policy {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Compares the caller's department number");
        setup.reads(["departmentNumber"]);
        Ok(Self)
    }
}

impl EvaluatorPolicy for Policy {
    fn check(&self, operator: Operator, _value: &str) -> Result<Vec<String>, String> {
        match operator {
            Operator::Equal | Operator::NotEqual => Ok(Vec::new()),
            _ => Err("a department takes `=` or `!=`".into()),
        }
    }

    fn matches(&self, context: &Context, operator: Operator, value: &str) -> Result<bool, String> {
        let is_member = context.entry.texts("departmentNumber").any(|own| own == value);
        Ok(if operator == Operator::Equal { is_member } else { !is_member })
    }
}

export_evaluator!(Policy);

#[test]
fn compares_the_department() {
    let policy = testing::load::<Policy>("").unwrap();
    let joe = testing::Fixture::user("joe").attribute("departmentNumber", "42");
    assert_eq!(policy.matches(&joe, Operator::Equal, "42"), Ok(true));
    assert_eq!(policy.matches(&joe, Operator::Equal, "7"), Ok(false));
}
