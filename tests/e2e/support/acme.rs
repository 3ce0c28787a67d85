//! An ACME client that can send what the real ones would not. It works with any server.

use std::sync::Mutex;

use aws_lc_rs::{
    digest, hmac,
    rand::SystemRandom,
    signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use super::{Client, Folder, Reply, Value, eventually, json};

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn sha256(text: &str) -> Vec<u8> {
    digest::digest(&digest::SHA256, text.as_bytes()).as_ref().into()
}

/// A JWS, whose signature `sign` makes.
fn jws(header: &Value, payload: &str, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> Value {
    let protected = base64url(header.to_string());
    let payload = base64url(payload);
    let signature = base64url(sign(format!("{protected}.{payload}").as_bytes()));
    json!({ "protected": protected, "payload": payload, "signature": signature })
}

pub enum Key {
    Ecdsa { pair: EcdsaKeyPair, algorithm: &'static str, curve: &'static str },
    Rsa(RsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl Key {
    pub fn generate() -> Self {
        let pair = EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
        Self::Ecdsa { pair, algorithm: "ES256", curve: "P-256" }
    }

    /// From a PEM file of any of the types.
    pub fn load(folder: &Folder, file: &str) -> Self {
        folder.run(&format!("openssl pkcs8 -topk8 -nocrypt -in {file} -outform der -out {file}.der"));
        let der = folder.bytes(&format!("{file}.der"));
        let curves = [
            (&signature::ECDSA_P256_SHA256_FIXED_SIGNING, "ES256", "P-256"),
            (&signature::ECDSA_P384_SHA384_FIXED_SIGNING, "ES384", "P-384"),
            (&signature::ECDSA_P521_SHA512_FIXED_SIGNING, "ES512", "P-521"),
        ];
        for (signing, algorithm, curve) in curves {
            if let Ok(pair) = EcdsaKeyPair::from_pkcs8(signing, &der) {
                return Self::Ecdsa { pair, algorithm, curve };
            }
        }
        match RsaKeyPair::from_pkcs8(&der) {
            Ok(pair) => Self::Rsa(pair),
            Err(_) => Self::Ed25519(Ed25519KeyPair::from_pkcs8_maybe_unchecked(&der).unwrap()),
        }
    }

    pub fn algorithm(&self) -> &'static str {
        match self {
            Self::Ecdsa { algorithm, .. } => algorithm,
            Self::Rsa(_) => "RS256",
            Self::Ed25519(_) => "EdDSA",
        }
    }

    /// Its members are in the order that a thumbprint needs.
    pub fn jwk(&self) -> Value {
        match self {
            Self::Ecdsa { pair, curve, .. } => {
                let point = &pair.public_key().as_ref()[1..];
                let (x, y) = point.split_at(point.len() / 2);
                json!({ "crv": curve, "kty": "EC", "x": base64url(x), "y": base64url(y) })
            }
            Self::Rsa(pair) => {
                let exponent = base64url(pair.public_key().exponent().big_endian_without_leading_zero());
                let modulus = base64url(pair.public_key().modulus().big_endian_without_leading_zero());
                json!({ "e": exponent, "kty": "RSA", "n": modulus })
            }
            Self::Ed25519(pair) => json!({ "crv": "Ed25519", "kty": "OKP", "x": base64url(pair.public_key()) }),
        }
    }

    pub fn sign(&self, header: &Value, payload: &str) -> Value {
        jws(header, payload, |message| match self {
            Self::Ecdsa { pair, .. } => pair.sign(&SystemRandom::new(), message).unwrap().as_ref().into(),
            Self::Ed25519(pair) => pair.sign(message).as_ref().into(),
            Self::Rsa(pair) => {
                let mut signed = vec![0; pair.public_modulus_len()];
                pair.sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signed).unwrap();
                signed
            }
        })
    }
}

/// What `POST /v1/acme/bindings` gives.
#[derive(Clone)]
pub struct Binding {
    pub kid: String,
    pub hmac_key: String,
}

impl Client {
    pub fn try_bind(&self, profile: &str) -> Reply {
        self.post("/v1/acme/bindings", json!({ "profile": profile }))
    }

    #[track_caller]
    pub fn bind(&self, profile: &str) -> Binding {
        let reply = self.try_bind(profile).expect(201);
        Binding { kid: reply.text("kid"), hmac_key: reply.text("hmac_key") }
    }

    /// A new account of this user's.
    #[track_caller]
    pub fn acme_account(&self, profile: &str) -> AcmeClient {
        let mut client = AcmeClient::new(self, &format!("/acme/{profile}/directory"), Key::generate());
        client.register(Some(&self.bind(profile))).expect(201);
        client
    }
}

impl Reply {
    #[track_caller]
    pub fn header(&self, name: &str) -> String {
        self.headers.get(name).unwrap_or_else(|| panic!("no {name} with {}", self.json)).to_str().unwrap().into()
    }

    /// The URLs of the `Link` headers with this relation.
    pub fn links(&self, relation: &str) -> Vec<String> {
        let end = format!(">;rel=\"{relation}\"");
        let values = self.headers.get_all("link").iter();
        values.filter_map(|value| Some(value.to_str().ok()?.strip_suffix(&end)?[1..].into())).collect()
    }

    /// Returns the `detail` of an ACME problem document.
    #[track_caller]
    pub fn problem(self, status: u16, kind: &str) -> String {
        let urn = format!("urn:ietf:params:acme:error:{kind}");
        assert_eq!((self.status, self.json["type"].as_str()), (status, Some(urn.as_str())), "{}", self.json);
        assert_eq!(self.header("content-type"), "application/problem+json");
        self.text("detail")
    }
}

pub struct AcmeClient {
    /// Every request goes here, whichever host its URL has.
    pub server: Client,
    pub directory: Value,
    pub key: Key,
    /// Until it is set, requests carry the key.
    pub account: Option<String>,
    nonce: Mutex<Option<String>>,
}

pub struct Order {
    pub url: String,
    pub json: Value,
}

pub struct Challenge {
    pub url: String,
    pub authorization: String,
    pub token: String,
    pub key_authorization: String,
}

impl Order {
    pub fn authorization(&self, index: usize) -> &str {
        self.json["authorizations"][index].as_str().unwrap()
    }
}

impl Challenge {
    pub fn path(&self) -> String {
        format!("/.well-known/acme-challenge/{}", self.token)
    }
}

pub fn path_of(url: &str) -> &str {
    let (_, after_scheme) = url.split_once("://").unwrap();
    &after_scheme[after_scheme.find('/').unwrap()..]
}

/// Each name is of the type `ip` if it is an address.
pub fn identifiers(names: &[&str]) -> Value {
    let kind = |name: &str| if name.parse::<std::net::IpAddr>().is_ok() { "ip" } else { "dns" };
    names.iter().map(|name| json!({ "type": kind(name), "value": name })).collect()
}

/// The base64url of the first block in PEM.
pub fn pem_to_base64url(pem: &str) -> String {
    let lines = pem.lines().skip(1).take_while(|line| !line.starts_with("-----"));
    lines.collect::<String>().replace('+', "-").replace('/', "_").replace('=', "")
}

impl AcmeClient {
    #[track_caller]
    pub fn new(server: &Client, directory_path: &str, key: Key) -> Self {
        let server = server.anonymous().with("content-type", "application/jose+json");
        let directory = server.get(directory_path).expect(200).json;
        Self { server, directory, key, account: None, nonce: Mutex::default() }
    }

    /// Goes on at another node, or at the same one after a restart. The URLs must be the same there.
    pub fn move_to(&mut self, server: &Client) {
        self.server = self.server.at(server);
    }

    pub fn url(&self, resource: &str) -> String {
        self.directory[resource].as_str().unwrap().into()
    }

    pub fn header(&self, url: &str) -> Value {
        let kept = self.nonce.lock().unwrap().take();
        let nonce = kept.unwrap_or_else(|| self.server.get(path_of(&self.url("newNonce"))).header("replay-nonce"));
        match &self.account {
            Some(account) => json!({ "alg": self.key.algorithm(), "nonce": nonce, "url": url, "kid": account }),
            None => json!({ "alg": self.key.algorithm(), "nonce": nonce, "url": url, "jwk": self.key.jwk() }),
        }
    }

    pub fn send(&self, url: &str, message: &Value) -> Reply {
        let reply = self.server.send("POST", path_of(url), message.to_string());
        *self.nonce.lock().unwrap() = Some(reply.header("replay-nonce"));
        reply
    }

    pub fn post(&self, url: &str, payload: Value) -> Reply {
        self.send(url, &self.key.sign(&self.header(url), &payload.to_string()))
    }

    /// POST-as-GET.
    pub fn get(&self, url: &str) -> Reply {
        self.send(url, &self.key.sign(&self.header(url), ""))
    }

    /// The proof that `binding` is for `key`.
    pub fn binding_proof(&self, binding: &Binding, key: &Key) -> Value {
        let header = json!({ "alg": "HS256", "kid": binding.kid, "url": self.url("newAccount") });
        let secret = hmac::Key::new(hmac::HMAC_SHA256, &BASE64_URL_SAFE_NO_PAD.decode(&binding.hmac_key).unwrap());
        jws(&header, &key.jwk().to_string(), |message| hmac::sign(&secret, message).as_ref().into())
    }

    pub fn register(&mut self, binding: Option<&Binding>) -> Reply {
        let proof = binding.map(|binding| self.binding_proof(binding, &self.key));
        self.account = None;
        let payload = json!({ "termsOfServiceAgreed": true, "externalAccountBinding": proof });
        let reply = self.post(&self.url("newAccount"), payload);
        self.account = (reply.status < 300).then(|| reply.header("location"));
        reply
    }

    pub fn account_id(&self) -> &str {
        self.account.as_ref().unwrap().rsplit('/').next().unwrap()
    }

    pub fn try_order(&self, names: &[&str]) -> Reply {
        self.post(&self.url("newOrder"), json!({ "identifiers": identifiers(names) }))
    }

    #[track_caller]
    pub fn order(&self, names: &[&str]) -> Order {
        let reply = self.try_order(names).expect(201);
        Order { url: reply.header("location"), json: reply.json }
    }

    #[track_caller]
    pub fn challenge(&self, authorization: &str, kind: &str) -> Challenge {
        let offered = self.get(authorization).expect(200).json;
        let challenge = offered["challenges"].as_array().unwrap().iter().find(|it| it["type"] == kind).unwrap();
        let token = challenge["token"].as_str().unwrap();
        Challenge {
            url: challenge["url"].as_str().unwrap().into(),
            authorization: authorization.into(),
            token: token.into(),
            key_authorization: format!("{token}.{}", base64url(sha256(&self.key.jwk().to_string()))),
        }
    }

    /// Starts the challenge, and returns it once it is decided.
    #[track_caller]
    pub fn run(&self, challenge: &Challenge) -> Value {
        let mut state = self.post(&challenge.url, json!({})).expect(200).json;
        eventually("the challenge is decided", || {
            if state["status"] == "processing" {
                state = self.get(&challenge.url).expect(200).json;
            }
            state["status"] != "processing"
        });
        state
    }

    /// `csr` is in PEM.
    pub fn finalize(&self, order: &Order, csr: &str) -> Reply {
        self.post(order.json["finalize"].as_str().unwrap(), json!({ "csr": pem_to_base64url(csr) }))
    }

    /// Finalizes the order, and returns the certificate with its chain.
    #[track_caller]
    pub fn collect(&self, order: &Order, csr: &str) -> String {
        self.get(&self.finalize(order, csr).expect(200).text("certificate")).expect(200).body()
    }

    pub fn revoke(&self, certificate: &str, reason: i32) -> Reply {
        self.post(&self.url("revokeCert"), json!({ "certificate": pem_to_base64url(certificate), "reason": reason }))
    }
}
