//! What every running instance has, whichever service it is.

use std::{
    fs::File,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::Context;

use crate::{
    audit,
    auth::{Credentials, Identity, Logins, Sought},
    config::{Config, Subsystem},
    contract::Question,
    domain::Member,
    error::{Code, Result},
    keys::Signer,
    policy::{Author, Issuing, Policies, Revision, rights::Right},
    sandbox::Situation,
    secret::Secret,
    store::{Store, audit::Event, certificates::Issued},
    time::Time,
    x509::{Certificate, oid},
};

pub struct Node {
    pub config: Config,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    /// Signs audit checkpoints.
    auditor: Arc<Signer>,
    audit_is_broken: AtomicBool,
    expelled: AtomicBool,
    _lock: File,
}

/// What a caller offers to show who they are.
#[derive(Clone)]
pub enum Proof {
    Password(Credentials),
    Token(Secret),
    /// TLS has shown that they hold its key.
    Certificate(Arc<Certificate>),
}

/// An authenticated caller, and the revision that their whole request uses.
#[derive(Clone)]
pub struct Caller {
    pub node: Arc<Node>,
    pub identity: Arc<Identity>,
    pub address: IpAddr,
    pub revision: Arc<Revision>,
}

/// Keeps a second server, or a command that moves the database, off this folder.
pub fn lock(config: &Config) -> anyhow::Result<File> {
    crate::files::create_private_folder(&config.path("data"))?;
    let file = File::create(config.path("data/lock"))?;
    file.try_lock().ok().with_context(|| format!("a server is already running from {}", config.folder.display()))?;
    Ok(file)
}

impl Node {
    pub async fn open(config: Config, auditor: Arc<Signer>, issuing: Issuing) -> anyhow::Result<Arc<Self>> {
        let lock = lock(&config)?;
        let store = Store::open(&config.store, &config.folder).await?;
        if let Some(url) = store.lookup(|db| db.setting::<String>(crate::store::MOVED_TO)).await? {
            anyhow::bail!("this database has been moved to {url}; set `store.url` in kennel.toml");
        }
        let logins = Arc::new(Logins::open(&config, &store)?);
        let policies = Policies::open(&config, &store, &logins, issuing).await?;
        let (audit_is_broken, expelled) = Default::default();
        let node = Arc::new(Self { config, store, logins, policies, auditor, audit_is_broken, expelled, _lock: lock });
        node.check_membership().await?;
        Ok(node)
    }

    pub async fn audit(&self, event: Event) -> Result<()> {
        self.store.write(move |tx| tx.audit(&event).map(drop)).await
    }

    pub async fn checkpoint(&self) -> Result<()> {
        let chain = audit::checkpoint(&self.store, &self.auditor.key, &self.config.folder).await?;
        self.audit_is_broken.store(chain == audit::Chain::Broken, Relaxed);
        Ok(())
    }

    pub fn audit_is_broken(&self) -> bool {
        self.audit_is_broken.load(Relaxed)
    }

    /// The chores. Each failure has been logged where it happened, and is tried again next time.
    pub async fn keep_house(self: Arc<Self>) {
        let tend_directories = async || {
            for (name, directory) in &self.logins.directories {
                directory.tend().await.unwrap_or_else(|error| tracing::warn!(directory = name, "{error}"));
            }
        };
        let forget_decisions = async || {
            let before = Time::now() - self.config.policy.keep_decisions;
            while self.store.write(move |tx| tx.forget_decisions(before)).await.unwrap_or(false) {}
        };
        let retention = self.config.policy.keep_decisions.duration().min(Duration::from_secs(60));
        tokio::join!(
            self.policies.clone().watch(),
            every(self.config.audit.checkpoint_interval.duration(), || async { self.checkpoint().await.unwrap_or(()) }),
            every(Duration::from_secs(30), tend_directories),
            every(retention, forget_decisions),
            every(Duration::from_secs(1), || async { self.check_membership().await.unwrap_or(()) }),
        );
    }

    async fn check_membership(&self) -> Result<()> {
        let Some(id) = self.config.domain.as_ref().map(|domain| domain.member.clone()) else { return Ok(()) };
        self.expelled.store(self.store.lookup(move |db| db.find::<Member>(&id)).await?.is_none(), Relaxed);
        Ok(())
    }

    pub fn require_membership(&self) -> Result<()> {
        match self.expelled.load(Relaxed) {
            true => Err(Code::NotReady.because("this node has been removed from its security domain")),
            false => Ok(()),
        }
    }

    pub async fn identify(self: &Arc<Self>, proof: &Proof, address: IpAddr, revision: Arc<Revision>) -> Result<Caller> {
        let identity = match proof {
            Proof::Token(token) => {
                self.logins.complete(self.logins.sessions.find(token).await?, &revision.attributes).await?
            }
            Proof::Password(credentials) => {
                let attributes = self.policies.attributes_to_read(&revision);
                self.logins.authenticate(self.logins.main(), credentials, address, &attributes).await?.0
            }
            Proof::Certificate(certificate) => {
                self.audited(certificate, address, self.holder(certificate, &revision).await).await?
            }
        };
        Ok(Caller { node: self.clone(), identity, address, revision })
    }

    /// Records a client certificate that was not accepted.
    pub async fn audited<T>(&self, certificate: &Certificate, address: IpAddr, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome {
            self.audit(Event::new("login", &certificate.serial).by_name("", Some(address)).failed(error)).await?;
        }
        outcome
    }

    /// The store or the directory says whose it is. What its subject says counts for nothing.
    async fn holder(&self, certificate: &Certificate, revision: &Revision) -> Result<Arc<Identity>> {
        let (main, attributes) = (self.logins.main(), self.policies.attributes_to_read(revision));
        if !certificate.allows_purpose(oid::CLIENT_AUTH) {
            return Err(unacceptable("is not for clientAuth"));
        }
        let identity = if self.config.subsystem() == Subsystem::Ca {
            let issued = self.issued(certificate).await?;
            if !revision.profiles.get(&issued.profile).is_some_and(|profile| profile.login)
                || issued.owner.directory != main.settings.directory
            {
                return Err(unacceptable("is not from a profile that has `login = true`"));
            }
            main.look_up(Sought::Dn(&issued.owner.dn), &attributes).await?
        } else {
            certificate.check_validity(Time::now()).map_err(unacceptable)?;
            main.look_up(Sought::Holder(certificate), &attributes).await?
        };
        Ok(Arc::new(Identity { certificate: Some(certificate.serial.clone()), ..identity }))
    }

    /// The record of a certificate that this CA issued, and that is good now.
    pub async fn issued(&self, certificate: &Certificate) -> Result<Issued> {
        let serial = certificate.serial.clone();
        let issued =
            self.store.lookup(move |db| db.certificate(&serial)).await?.filter(|issued| issued.der == certificate.der);
        let issued = issued.ok_or_else(|| unacceptable("was not issued here"))?;
        certificate.check_validity(Time::now()).map_err(unacceptable)?;
        if issued.revocation.is_some() { Err(unacceptable("is revoked")) } else { Ok(issued) }
    }
}

fn unacceptable(why: impl std::fmt::Display) -> crate::error::Error {
    Code::InvalidCredentials.because(format!("the client certificate {why}"))
}

/// Does `chore` now, and again after each pause.
pub async fn every<F: Future<Output = ()>>(pause: Duration, chore: impl Fn() -> F) {
    loop {
        chore().await;
        tokio::time::sleep(pause).await;
    }
}

impl Caller {
    pub fn user(&self) -> &str {
        &self.identity.person.user
    }

    pub fn situation(&self) -> Situation {
        Situation::new(self.identity.person.clone(), Some(self.address))
    }

    pub fn author(&self) -> Author {
        Author { identity: self.identity.clone(), address: self.address }
    }

    pub fn event(&self, event: &'static str, target: impl ToString) -> Event {
        Event::new(event, target).by_name(self.user(), Some(self.address)).under(self.revision.digest)
    }

    pub async fn require(&self, right: Right) -> Result<()> {
        self.node.policies.require(&self.revision, &self.situation(), right).await
    }

    /// For acting on what `requester` asked for: `user_origreq` then has its meaning.
    pub async fn require_over(&self, requester: &str, right: Right) -> Result<()> {
        let situation = Situation { original_requester: Some(requester.into()), ..self.situation() };
        self.node.policies.require(&self.revision, &situation, right).await
    }

    pub async fn may(&self, right: Right) -> Result<bool> {
        let questions: Vec<Question> = vec![right.question()];
        Ok(self
            .node
            .policies
            .decide(&self.revision, &self.situation(), questions)
            .await?
            .iter()
            .all(|decision| decision.allowed))
    }
}
