//! One trait for each world.

use crate::*;

/// Builds a policy from its configuration text. This runs once, at load.
pub trait Configure: Sized + 'static {
    /// Reads the text in `setup`, and declares there what the policy needs.
    fn configure(setup: &mut Setup) -> Result<Self, Problems>;
}

/// Decides what a certificate's subject is called. The [crate's front page](crate) has an example.
pub trait SubjectPolicy: Configure {
    /// The subject, most specific RDN first, or why there shall be no certificate.
    fn subject(&self, request: &Request) -> Result<Name, Refusal>;
}

/// Decides which extensions a certificate gets.
///
/// ```
/// use kennel_guest::{testing::*, *};
///
/// struct Email;
///
/// impl Configure for Email {
///     fn configure(setup: &mut Setup) -> Result<Self, Problems> {
///         setup.reads(["mail"]);
///         Ok(Self)
///     }
/// }
///
/// impl ExtensionsPolicy for Email {
///     fn extensions(&self, request: &Request, _subject: &Name) -> Result<Vec<Extension>, Refusal> {
///         let address = request.context.entry.require("mail")?;
///         let names = vec![GeneralName::Email(address.into())];
///         Ok(vec![Extension::new(ExtensionValue::SubjectAltName(names))])
///     }
/// }
///
/// export_extensions!(Email);
///
/// let policy = load::<Email>("").unwrap();
/// let refusal = policy.extensions(&Fixture::user("ann")).unwrap_err();
/// assert_eq!(refusal.code, "missing_attribute");
/// ```
pub trait ExtensionsPolicy: Configure {
    /// The extensions for a certificate named `subject`, or why there shall be no certificate.
    fn extensions(&self, request: &Request, subject: &Name) -> Result<Vec<Extension>, Refusal>;
}

/// Decides one kind of term in an ACL expression.
///
/// ```
/// use kennel_guest::{testing::*, *};
///
/// struct Authenticator;
///
/// impl Configure for Authenticator {
///     fn configure(_setup: &mut Setup) -> Result<Self, Problems> {
///         Ok(Self)
///     }
/// }
///
/// impl EvaluatorPolicy for Authenticator {
///     fn check(&self, operator: Operator, _value: &str) -> Result<Vec<String>, String> {
///         if operator != Operator::Equal {
///             return Err("an authenticator takes only `=`".into());
///         }
///         Ok(Vec::new())
///     }
///
///     fn matches(&self, context: &Context, _operator: Operator, value: &str) -> Result<bool, String> {
///         Ok(context.caller.authenticator == value)
///     }
/// }
///
/// export_evaluator!(Authenticator);
///
/// let policy = load::<Authenticator>("").unwrap();
/// assert_eq!(policy.matches(&Fixture::user("ann"), Operator::Equal, "directory"), Ok(true));
/// ```
pub trait EvaluatorPolicy: Configure {
    /// Checks a term at load. Returns the further attributes that it reads, or what is wrong.
    fn check(&self, operator: Operator, value: &str) -> Result<Vec<String>, String>;

    /// Whether the term holds. An error refuses the request as a fault.
    fn matches(&self, context: &Context, operator: Operator, value: &str) -> Result<bool, String>;
}

/// Decides who may do what. Only [`decide`](Self::decide) is required.
///
/// ```
/// use kennel_guest::{testing::*, *};
///
/// struct ReadOnly;
///
/// impl Configure for ReadOnly {
///     fn configure(_setup: &mut Setup) -> Result<Self, Problems> {
///         Ok(Self)
///     }
/// }
///
/// impl AuthorizerPolicy for ReadOnly {
///     fn decide(&self, _context: &Context, access: &Access) -> Decision {
///         if access.right == "read" {
///             Decision::allow("anyone may read")
///         } else {
///             Decision::deny("no one may do more than read")
///         }
///     }
/// }
///
/// export_authorizer!(ReadOnly);
///
/// let policy = load::<ReadOnly>("").unwrap();
/// assert!(!policy.decide(&Fixture::user("ann"), "wiki", "edit").allowed);
/// ```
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
