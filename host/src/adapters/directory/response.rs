//! Reading what an LDAP server sends: results, entries, referrals and controls.

use ldap3::{
    LdapResult, ResultEntry,
    asn1::{PL, StructureTag},
    controls::RawControl,
};

use super::{DirectoryError, Entry, Limit, Outage, Result, result_code};
use crate::base::text;

/// The control that asks OpenLDAP and 389 what their password policy makes of a bind.
pub const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";
/// The tag of the `error` field in that control's value.
const PASSWORD_POLICY_ERROR: u64 = 1;
/// How that control's value ends when the error is `changeAfterReset`.
const CHANGE_AFTER_RESET: &[u8] = b"\x81\x01\x02";
/// 389 sends this control unasked with a bind that is good only for changing the password.
const PASSWORD_EXPIRED: &str = "2.16.840.1.113730.3.4.4";

/// A referral is not a success: the operation was not done.
pub fn require_success(result: LdapResult) -> Result<()> {
    match result.rc {
        result_code::SUCCESS => Ok(()),
        result_code::TIME_LIMIT_EXCEEDED => Err(DirectoryError::Limit(Limit::Time)),
        result_code::SIZE_LIMIT_EXCEEDED => Err(DirectoryError::Limit(Limit::Size)),
        result_code::ADMIN_LIMIT_EXCEEDED => Err(DirectoryError::Limit(Limit::Administrative)),
        code => Err(DirectoryError::Refused(code, describe_refusal(&result))),
    }
}

/// Like [`require_success`], but a server that says it is busy or unavailable counts as one that cannot be reached.
pub fn require_available_and_success(result: LdapResult) -> Result<()> {
    match result.rc {
        result_code::BUSY | result_code::UNAVAILABLE => Err(Outage::ServerUnavailable(Box::new(result)).into()),
        _ => require_success(result),
    }
}

fn describe_refusal(result: &LdapResult) -> String {
    let meaning = result_code::describe(result.rc);
    let diagnostic = text::shortened(result.text.trim_end_matches('\0').trim(), 300);
    if diagnostic.is_empty() {
        return meaning.into();
    }
    format!("{meaning}: {}", text::printable(&diagnostic))
}

/// Whether the controls of a bind's result say that the bind is good only for changing the password.
pub fn demands_new_password(result: &LdapResult) -> bool {
    result.ctrls.iter().any(|ldap3::controls::Control(_, control)| match control.ctype.as_str() {
        PASSWORD_EXPIRED => true,
        PASSWORD_POLICY => is_change_after_reset(control),
        _ => false,
    })
}

fn is_change_after_reset(control: &RawControl) -> bool {
    let Some(value) = &control.val else { return false };
    let Ok((_, sequence)) = ldap3::asn1::parse_tag(value) else { return false };
    let ends_with_error = children(sequence).last().is_some_and(|field| field.id == PASSWORD_POLICY_ERROR);
    ends_with_error && value.ends_with(CHANGE_AFTER_RESET)
}

/// The library's own reader is not used: it panics at what it does not expect, and sorts values into text and binary.
pub fn read_entry(message: ResultEntry) -> Result<Entry> {
    let [dn, attributes] = two_children(message.0)?;
    let mut entry = Entry::new(lossy_text(dn));
    for attribute in children(attributes) {
        let [name, values] = two_children(attribute)?;
        let values = children(values).into_iter().map(bytes).collect();
        entry.attributes.push((lossy_text(name), values));
    }
    Ok(entry)
}

/// The URLs of a search result reference.
pub fn read_referral(message: ResultEntry) -> Vec<String> {
    children(message.0).into_iter().map(lossy_text).collect()
}

/// The value of a paged results control has a size and then the cookie (RFC 2696).
pub fn read_paging_cookie(control: &[u8]) -> Result<Vec<u8>> {
    let (_, sequence) = ldap3::asn1::parse_tag(control).map_err(|_| Outage::MalformedResponse)?;
    let cookie = children(sequence).into_iter().nth(1).ok_or(Outage::MalformedResponse)?;
    Ok(bytes(cookie))
}

fn children(tag: StructureTag) -> Vec<StructureTag> {
    match tag.payload {
        PL::C(children) => children,
        PL::P(_) => Vec::new(),
    }
}

fn two_children(tag: StructureTag) -> Result<[StructureTag; 2]> {
    children(tag).try_into().map_err(|_| Outage::MalformedResponse.into())
}

fn bytes(tag: StructureTag) -> Vec<u8> {
    match tag.payload {
        PL::P(bytes) => bytes,
        PL::C(_) => Vec::new(),
    }
}

fn lossy_text(tag: StructureTag) -> String {
    String::from_utf8_lossy(&bytes(tag)).into()
}
