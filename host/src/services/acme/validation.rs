//! Running an authorization's challenge (RFC 8555, 7.5).

use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{sync::Semaphore, task::JoinHandle};

use super::{
    Acme,
    error::AcmeError,
    finalize::follow_request,
    message::FromAccount,
    order::{AuthorizationState, Order, Progress},
    problem::Problem,
    rates::Rate,
};
use crate::{
    adapters::{
        challenges::{Challenge, ChallengeType, Validator},
        store::Tx,
    },
    base::{
        error::{Error, Result},
        metrics,
        time::{Period, Time},
    },
    model::event::{Event, Outcome},
    services::ca::requests::cancel_if_pending,
};

/// On one node. The others wait for their turn.
const MOST_AT_ONCE: usize = 256;
/// So that one person's slow hosts cannot hold up everyone's.
const MOST_AT_ONCE_FOR_OWNER: usize = 32;
/// Most challenges take less, and their clients then get the outcome with no polling.
const REPLY_WAITS_FOR: Duration = Duration::from_millis(500);
/// After this, the node that began a challenge is taken to have died.
const ABANDONED_AFTER: Period = Period::seconds(20);

/// One authorization of one order.
#[derive(Clone, PartialEq, Eq, Hash)]
struct AuthorizationId {
    order: String,
    index: usize,
}

/// The challenges that this node is running.
pub(super) struct Validations {
    validator: Validator,
    started: Time,
    running: Mutex<HashSet<AuthorizationId>>,
    places: Semaphore,
    places_by_owner: Mutex<HashMap<String, Weak<Semaphore>>>,
}

/// A challenge to run, with all that is needed to record its outcome.
struct Job {
    id: AuthorizationId,
    challenge: Challenge,
    owner_key: String,
    failures: Rate,
    event: Event,
}

impl Validations {
    pub fn new(validator: Validator) -> Self {
        Self {
            validator,
            started: Time::now(),
            running: Mutex::default(),
            places: Semaphore::new(MOST_AT_ONCE),
            places_by_owner: Mutex::default(),
        }
    }

    fn places_of(&self, owner_key: &str) -> Arc<Semaphore> {
        let mut by_owner = self.places_by_owner.lock();
        if let Some(places) = by_owner.get(owner_key).and_then(Weak::upgrade) {
            return places;
        }
        by_owner.retain(|_, places| places.strong_count() > 0);
        let places = Arc::new(Semaphore::new(MOST_AT_ONCE_FOR_OWNER));
        by_owner.insert(owner_key.into(), Arc::downgrade(&places));
        places
    }
}

impl AuthorizationId {
    /// Gives the authorization a new state, if its present one `may_change`. Also says whether it did.
    fn change(
        &self,
        tx: &mut Tx,
        may_change: fn(&AuthorizationState) -> bool,
        state: AuthorizationState,
    ) -> Result<(Order, bool)> {
        let mut order = Order::load(tx, &self.order)?;
        let changes = may_change(&order.authorization(self.index)?.state);
        if changes {
            order.authorizations[self.index].state = state;
            tx.replace_order(&order)?;
        }
        Ok((order, changes))
    }
}

impl Job {
    /// The first outcome for an authorization stands.
    fn record(&self, tx: &mut Tx, outcome: &Result<(), Problem>) -> Result<Order> {
        let Challenge { kind: challenge, ref identifier, .. } = self.challenge;
        let what = format!("{} for {identifier}", challenge.name());
        let (state, event) = match outcome {
            Ok(()) => (AuthorizationState::Validated { challenge, at: Time::now() }, self.event.clone().detail(what)),
            Err(problem) => (
                AuthorizationState::Failed { challenge, problem: problem.clone() },
                self.event.clone().outcome(Outcome::Denied).detail(format!("{what}: {}", problem.detail)),
            ),
        };
        let (order, is_first) = self.id.change(tx, AuthorizationState::is_undecided, state)?;
        if is_first {
            tx.audit(&event)?;
        }
        if is_first && outcome.is_err() {
            self.failures.count(tx)?;
        }
        Ok(order)
    }
}

impl Acme {
    /// It also takes up any challenge that a restart, or the death of another node, has left unfinished.
    pub async fn poll_order(self: &Arc<Self>, request: &FromAccount, id: &str) -> Result<Order> {
        let order = self.own_order(request, id).await?;
        for (index, authorization) in order.authorizations.iter().enumerate() {
            if let AuthorizationState::Validating { challenge, since } = authorization.state
                && (since <= self.validations.started || since + ABANDONED_AFTER < Time::now())
                && !order.has_expired()
            {
                self.start_job(request, &order, index, challenge);
            }
        }
        Ok(order)
    }

    /// Only the first challenge of an authorization counts, and it is tried once.
    pub async fn start_challenge(
        self: &Arc<Self>,
        request: &FromAccount,
        id: &str,
        index: usize,
        challenge: ChallengeType,
    ) -> Result<Order> {
        let order = self.poll_order(request, id).await?;
        let authorization = order.authorization(index)?;
        if !ChallengeType::all_for(&authorization.identifier).contains(&challenge) {
            return Err(AcmeError::NotFound("challenge").into());
        }
        if authorization.state != AuthorizationState::Pending {
            return Ok(order);
        }
        if order.has_expired() {
            return Err(AcmeError::OrderExpired.into());
        }
        self.require_room(self.failures_rate(&request.account)).await?;

        let Some(job) = self.start_job(request, &order, index, challenge) else { return Ok(order) };
        if let Ok(finished) = tokio::time::timeout(REPLY_WAITS_FOR, job).await {
            return finished.map_err(Error::internal)?;
        }
        let id = AuthorizationId { order: order.id, index };
        let state = AuthorizationState::Validating { challenge, since: Time::now() };
        let is_pending = |state: &_| *state == AuthorizationState::Pending;
        self.store.write(move |tx| Ok(id.change(tx, is_pending, state.clone())?.0)).await
    }

    /// `None` if this node is running a challenge of that authorization already.
    fn start_job(
        self: &Arc<Self>,
        request: &FromAccount,
        order: &Order,
        index: usize,
        kind: ChallengeType,
    ) -> Option<JoinHandle<Result<Order>>> {
        let id = AuthorizationId { order: order.id.clone(), index };
        if !self.validations.running.lock().insert(id.clone()) {
            return None;
        }
        let account = &request.account;
        let authorization = &order.authorizations[index];
        let challenge = Challenge {
            kind,
            identifier: authorization.challenged(),
            token: authorization.token.clone(),
            thumbprint: account.key.thumbprint(),
        };
        let job = Job {
            id: id.clone(),
            challenge,
            owner_key: account.grant.owner.key(),
            failures: self.failures_rate(account),
            event: request.event("acme-challenge", &order.id),
        };
        let acme = self.clone();
        Some(tokio::spawn(async move {
            let order = acme.run_job(job).await;
            acme.validations.running.lock().remove(&id);
            order
        }))
    }

    async fn run_job(&self, job: Job) -> Result<Order> {
        let owners_places = self.validations.places_of(&job.owner_key);
        let _owners_place = owners_places.acquire().await.map_err(Error::internal)?;
        let _place = self.validations.places.acquire().await.map_err(Error::internal)?;

        // Those that were started together have not seen each other's failures before.
        let outcome = match self.require_room(job.failures.clone()).await {
            Ok(()) => {
                let _stage = metrics::stage("challenge");
                self.validations.validator.validate(&job.challenge).await.map_err(Problem::from)
            }
            Err(fault) if fault.code().is_fault() => return Err(fault),
            Err(limited) => Err(Problem::from(&limited)),
        };
        self.store.write(move |tx| job.record(tx, &outcome)).await
    }

    /// RFC 8555, 7.5.2.
    pub async fn deactivate_authorization(&self, request: &FromAccount, id: &str, index: usize) -> Result<Order> {
        let id = AuthorizationId { order: self.own_order(request, id).await?.id, index };
        let event = request.event("cancel", "");
        let deactivating = self.store.write(move |tx| {
            let has_not_failed = |state: &_| !matches!(state, AuthorizationState::Failed { .. });
            match id.change(tx, has_not_failed, AuthorizationState::Deactivated)? {
                (Order { progress: Progress::Queued { request, .. }, .. }, true) => {
                    cancel_if_pending(tx, &request, "an authorization of its ACME order was deactivated", &event)?;
                    follow_request(tx, &id.order)
                }
                (order, true) => Ok(order),
                (_, false) => Err(AcmeError::AuthorizationClosed.into()),
            }
        });
        deactivating.await
    }
}
