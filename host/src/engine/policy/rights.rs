//! The resources and rights that guard Kennel's own routes. Dogtag's names are used where it has them.

use crate::model::{
    contract::{Mode, Question},
    subsystem::Subsystem,
};

#[derive(Clone, Copy, Debug)]
pub struct Right(pub &'static str, pub &'static str);

impl Right {
    /// Never top-down: there, a resource with no entries is open to all.
    pub fn question(self) -> Question {
        Question::access(self.0, self.1, Mode::Standard)
    }
}

/// Lets a route name its right in its signature.
pub trait Needs: Send + Sync {
    fn right(subsystem: Subsystem) -> Right;
}

macro_rules! rights {
    ($($name:ident = $resource:literal $right:literal;)+) => {$(
        pub struct $name;

        impl Needs for $name {
            fn right(_: Subsystem) -> Right {
                Right($resource, $right)
            }
        }
    )+};
}

pub struct LogIn;

impl Needs for LogIn {
    fn right(subsystem: Subsystem) -> Right {
        Right(
            ["certServer.ca.account", "certServer.kra.account", "certServer.ocsp.account"][subsystem as usize],
            "login",
        )
    }
}

pub const ENROLL: Right = Right("certServer.ee.request.enrollment", "submit");
pub const DELEGATE: Right = Right("kennel.decisions", "delegate");
pub const LIST_ALL_CERTIFICATES: Right = Right("certServer.ca.certificates", "list");
pub const REVOKE_OWN: Right = Right("certServer.ee.certificate", "revoke");
pub const REVOKE_ANY: Right = Right("certServer.ca.certificate", "revoke");
pub const LIST_ALL_REQUESTS: Right = Right("certServer.ca.requests", "list");
pub const APPROVE: Right = Right("certServer.ca.request.profile", "approve");

rights! {
    ReadPolicy = "certServer.policy.configuration" "read";
    ChangePolicy = "certServer.policy.configuration" "modify";
    ReadAcls = "certServer.acl.configuration" "read";
    ChangeAcls = "certServer.acl.configuration" "modify";
    Explain = "kennel.policy" "explain";
    Replay = "kennel.policy" "replay";
    Shadow = "kennel.policy" "shadow";
    ReadAudit = "certServer.log.content.signedAudit" "read";
    ReadAuthenticators = "certServer.auth.configuration" "read";
    ReadCertificate = "certServer.ee.certificate" "read";
    ListOwnCertificates = "certServer.ee.certificates" "list";
    Release = "certServer.ca.certificate" "unrevoke";
    ReadOwnRequests = "certServer.ee.requestStatus" "read";
    ReviewRequests = "certServer.ca.request.profile" "read";
    ReadDomain = "certServer.securitydomain.domainxml" "read";
    ChangeDomain = "certServer.securitydomain.domainxml" "modify";
    ListIssuers = "certServer.ocsp.cas" "list";
    AddIssuer = "certServer.ocsp.ca" "add";
    AddCrl = "certServer.ocsp.crl" "add";
    ReadKeys = "certServer.kra.keys" "list";
    ArchiveKey = "certServer.kra.request" "submit";
    RecoverKey = "certServer.kra.key" "recover";
    DownloadKey = "certServer.kra.key" "download";
    ListRecoveries = "certServer.kra.requests" "list";
}
