//! When a certificate is due, and how long to wait after a failure.

use std::time::Duration;

use crate::{
    base::{
        digest::Digest,
        secret,
        time::{Period, Time},
    },
    model::renewal_window::RenewalWindow,
    pki::x509::Certificate,
};

const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(1800);

/// A moment in the certificate's window. It is random across certificates, and the same at each run.
pub fn due(certificate: &Certificate, before: Option<Period>) -> Time {
    let Certificate { not_before, not_after, .. } = *certificate;
    let window = match before {
        Some(before) => RenewalWindow::lasting(not_after - before, before.duration().as_secs() as i64 / 10),
        None => RenewalWindow::usual(not_before, not_after),
    };
    let [a, b, c, d, ..] = Digest::of(&certificate.der).0;
    let jitter = i64::from(u32::from_be_bytes([a, b, c, d])) % window.seconds();
    Time(window.start.0 + jitter)
}

/// A certificate may be due from the start, as when its issuer expires soon. Renewing it at once would never end.
pub fn rest_after_renewal(certificate: &Certificate, before: Option<Period>) -> Duration {
    let now = Time::now();
    if due(certificate, before) > now {
        return Duration::ZERO;
    }
    Duration::from_secs(((certificate.not_after.0 - now.0) / 2).max(1).unsigned_abs())
}

/// It doubles with each failure in a row. A random part keeps hosts that failed together from trying together.
pub fn pause_after(failures: u32) -> Duration {
    let full = FIRST_PAUSE.saturating_mul(1 << failures.saturating_sub(1).min(20)).min(LONGEST_PAUSE);
    let [random] = secret::random();
    full.mul_f32(0.5 + f32::from(random) / 510.0)
}
