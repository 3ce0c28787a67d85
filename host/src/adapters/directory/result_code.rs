//! The LDAP result codes that Kennel tells apart (RFC 4511, appendix A).

pub const SUCCESS: u32 = 0;
pub const TIME_LIMIT_EXCEEDED: u32 = 3;
pub const SIZE_LIMIT_EXCEEDED: u32 = 4;
pub const STRONGER_AUTH_REQUIRED: u32 = 8;
pub const REFERRAL: u32 = 10;
pub const ADMIN_LIMIT_EXCEEDED: u32 = 11;
pub const CONFIDENTIALITY_REQUIRED: u32 = 13;
pub const NO_SUCH_ATTRIBUTE: u32 = 16;
pub const UNDEFINED_ATTRIBUTE_TYPE: u32 = 17;
pub const CONSTRAINT_VIOLATION: u32 = 19;
pub const ATTRIBUTE_OR_VALUE_EXISTS: u32 = 20;
pub const INVALID_ATTRIBUTE_SYNTAX: u32 = 21;
pub const NO_SUCH_OBJECT: u32 = 32;
pub const INVALID_DN_SYNTAX: u32 = 34;
pub const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
pub const INVALID_CREDENTIALS: u32 = 49;
pub const INSUFFICIENT_ACCESS_RIGHTS: u32 = 50;
pub const BUSY: u32 = 51;
pub const UNAVAILABLE: u32 = 52;
pub const UNWILLING_TO_PERFORM: u32 = 53;
pub const OBJECT_CLASS_VIOLATION: u32 = 65;
pub const ENTRY_ALREADY_EXISTS: u32 = 68;

/// What a code means, for a message.
pub(super) fn describe(code: u32) -> &'static str {
    match code {
        STRONGER_AUTH_REQUIRED | CONFIDENTIALITY_REQUIRED => "the server wants TLS or a stronger bind",
        REFERRAL => "referral",
        NO_SUCH_ATTRIBUTE => "no such attribute",
        UNDEFINED_ATTRIBUTE_TYPE => "undefined attribute type",
        CONSTRAINT_VIOLATION => "constraint violation",
        INVALID_ATTRIBUTE_SYNTAX => "invalid attribute syntax",
        NO_SUCH_OBJECT => "no such object",
        INVALID_DN_SYNTAX => "invalid DN",
        INVALID_CREDENTIALS => "invalid credentials",
        INSUFFICIENT_ACCESS_RIGHTS => "insufficient access rights",
        UNWILLING_TO_PERFORM => "unwilling to perform",
        OBJECT_CLASS_VIOLATION => "object class violation",
        ENTRY_ALREADY_EXISTS => "the entry exists",
        _ => "error",
    }
}
