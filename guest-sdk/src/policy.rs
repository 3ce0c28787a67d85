//! One trait for each world.

use crate::*;

/// Builds a policy from its configuration text. This runs once, at load.
pub trait Configure: Sized + 'static {
    /// Reads the text in `setup`, and declares there what the policy needs.
    fn configure(setup: &mut Setup) -> Result<Self, Problems>;
}

/// Decides what a certificate's subject is called.
pub trait SubjectPolicy: Configure {
    /// The subject, most specific RDN first, or why there shall be no certificate.
    fn subject(&self, request: &Request) -> Result<Name, Refusal>;
}

/// Decides which extensions a certificate gets.
pub trait ExtensionsPolicy: Configure {
    /// The extensions for a certificate named `subject`, or why there shall be no certificate.
    fn extensions(&self, request: &Request, subject: &Name) -> Result<Vec<Extension>, Refusal>;
}

/// Decides one kind of term in an ACL expression.
pub trait EvaluatorPolicy: Configure {
    /// Checks a term at load. Returns the further attributes that it reads, or what is wrong.
    fn check(&self, operator: Operator, value: &str) -> Result<Vec<String>, String>;

    /// Whether the term holds. An error refuses the request as a fault.
    fn matches(&self, context: &Context, operator: Operator, value: &str) -> Result<bool, String>;
}

/// Decides who may do what. Only [`decide`](Self::decide) is required.
pub trait AuthorizerPolicy: Configure {
    /// May the caller exercise this right on this resource?
    fn decide(&self, context: &Context, access: &Access) -> Decision;

    /// Whether a bare expression, such as the `acl` of a profile, holds.
    fn evaluate(&self, _context: &Context, _expression: &str) -> Decision {
        Decision::deny(NO_EXPRESSIONS)
    }

    /// Checks the expression in `setup` at load, and declares there what it needs.
    fn check_expression(&self, _setup: &mut Setup) -> Result<(), Problems> {
        Err(Diagnostic::new(NO_EXPRESSIONS).into())
    }

    /// The kinds of term that expressions may use without an evaluator component.
    fn built_in_evaluators(&self) -> Vec<EvaluatorInfo> {
        Vec::new()
    }

    /// The ACLs in the text in `setup`, for the ACL API.
    fn list_acls(_setup: &mut Setup) -> Result<Vec<Acl>, Problems> {
        Err(Diagnostic::new(NO_ACLS).into())
    }

    /// The text in `setup` with one change made, for the ACL API.
    fn edit_acls(_setup: &mut Setup, _change: &AclChange) -> Result<String, Problems> {
        Err(Diagnostic::new(NO_ACLS).into())
    }

    /// Hands a question to [`decide`](Self::decide) or [`evaluate`](Self::evaluate).
    fn answer(&self, context: &Context, question: &Question) -> Decision {
        match question {
            Question::Access(access) => self.decide(context, access),
            Question::Expression(expression) => self.evaluate(context, expression),
        }
    }
}

const NO_EXPRESSIONS: &str = "this authorizer does not evaluate expressions";
const NO_ACLS: &str = "this authorizer does not keep its rules as ACLs";
