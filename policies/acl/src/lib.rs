//! Makes access decisions from ACLs in Dogtag's language: `resource:rights:entries:description`.

mod decide;
mod edit;
mod encoding;
mod expression;
mod reader;
mod source;
mod statement;
mod table;
mod term;
#[cfg(test)]
mod tests;

use kennel_guest::*;

use crate::{
    expression::Expression,
    reader::Reader,
    source::LogicalLine,
    statement::Effect,
    table::{Builder, Table},
    term::{Indeterminate, Term},
};

struct Acls {
    table: Table,
}

impl Configure for Acls {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Makes access decisions from Dogtag ACLs");
        let lines = source::logical_lines(setup);
        let mut reader = Reader::new(setup);
        let mut builder = Builder::default();
        for line in &lines {
            let Some(statement) = statement::parse(&mut reader, line) else { continue };
            for (line_number, entry) in statement.entries {
                builder.add(statement.resource, line_number, entry);
            }
        }
        Ok(Self { table: builder.finish() })
    }
}

impl AuthorizerPolicy for Acls {
    fn decide(&self, context: &Context, access: &Access) -> Decision {
        match access.mode {
            Mode::Standard => decide::standard(&self.table, context, access),
            Mode::TopDown => decide::top_down(&self.table, context, access),
        }
    }

    fn evaluate(&self, context: &Context, text: &str) -> Decision {
        let Ok((expression, _)) = Setup::run(text, parse_bare_expression) else {
            return Decision::deny("the expression is not valid");
        };
        match expression.holds(context, Effect::Allow) {
            Ok(true) => Decision::allow("the expression holds"),
            Ok(false) => Decision::deny("the expression does not hold"),
            Err(Indeterminate(reason)) => Decision::deny(reason),
        }
    }

    fn check_expression(&self, setup: &mut Setup) -> Result<(), Problems> {
        parse_bare_expression(setup)?;
        Ok(())
    }

    fn built_in_evaluators(&self) -> Vec<EvaluatorInfo> {
        Term::built_in()
    }

    fn list_acls(setup: &mut Setup) -> Result<Vec<Acl>, Problems> {
        Ok(edit::list(setup))
    }

    fn edit_acls(setup: &mut Setup, change: &AclChange) -> Result<String, Problems> {
        edit::apply(setup, change)
    }
}

fn parse_bare_expression(setup: &mut Setup) -> Result<Expression, Problems> {
    let line = LogicalLine::whole(setup.text());
    let mut reader = Reader::new(setup);
    Ok(Expression::parse(&mut reader, &line, line.text())?)
}

export_authorizer!(Acls);
