//! The sessions that are open with a token. A token allows only so many, and signers beyond that wait their turn.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use cryptoki::{
    error::{Error, RvError},
    object::ObjectHandle,
    session::Session,
};
use parking_lot::{Condvar, Mutex};

use super::token_error::TokenError;

const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// A session that another program gives up is announced to no one here.
const RETRY_AFTER: Duration = Duration::from_millis(50);

pub(super) struct OpenSession {
    pub session: Session,
    /// The private keys that it has found, by label.
    pub keys: HashMap<String, ObjectHandle>,
}

pub(super) struct SessionPool {
    state: Mutex<State>,
    freed: Condvar,
    /// What the token says that it allows.
    most: usize,
}

struct State {
    idle: Vec<OpenSession>,
    /// How many are in use or being opened.
    busy: usize,
}

impl SessionPool {
    pub fn new(most: usize) -> Self {
        Self { state: Mutex::new(State { idle: Vec::new(), busy: 0 }), freed: Condvar::new(), most }
    }

    pub fn close_idle(&self) {
        self.state.lock().idle.clear();
    }

    /// Does `work` in an idle session. If that fails, as all do after the token restarts, or if there is none, it uses
    /// a new one from `open`.
    pub fn run<T>(
        &self,
        open: impl Fn() -> Result<OpenSession, TokenError>,
        work: impl Fn(&mut OpenSession) -> Result<T, TokenError>,
    ) -> Result<T, TokenError> {
        let deadline = Instant::now() + LONGEST_WAIT;
        loop {
            let idle = self.take_turn(deadline)?;
            let attempt = |mut session: OpenSession| work(&mut session).map(|output| (output, session));
            let outcome = match idle.map(attempt) {
                Some(Ok(done)) => Ok(done),
                _ => open().and_then(attempt),
            };

            let mut state = self.state.lock();
            state.busy -= 1;
            match outcome {
                Ok((output, session)) => {
                    state.idle.push(session);
                    self.freed.notify_one();
                    return Ok(output);
                }
                // The token has fewer sessions to give than it says, or other programs hold them.
                Err(TokenError::Call(Error::Pkcs11(RvError::SessionCount, _))) if Instant::now() < deadline => {
                    if state.idle.is_empty() {
                        self.freed.wait_for(&mut state, RETRY_AFTER);
                    }
                }
                Err(error) => {
                    self.freed.notify_one();
                    return Err(error);
                }
            }
        }
    }

    /// Gives an idle session, or `None` as leave to open one.
    fn take_turn(&self, deadline: Instant) -> Result<Option<OpenSession>, TokenError> {
        let mut state = self.state.lock();
        while state.idle.is_empty() && state.busy >= self.most {
            if self.freed.wait_until(&mut state, deadline).timed_out() {
                return Err(TokenError::NoFreeSession);
            }
        }
        state.busy += 1;
        Ok(state.idle.pop())
    }
}
