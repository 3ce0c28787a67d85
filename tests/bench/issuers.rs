//! What a hundred issuers cost.

use crate::{
    Row, Target,
    issuance::{bearer, plain},
    load::{self, CONNECTIONS, in_turn, request},
    report,
    support::*,
};

const PROFILES: usize = 100;

/// A server with a hundred profiles, and a request of each kind for each of them.
struct Contender {
    server: Server,
    enrollments: Vec<Vec<u8>>,
    questions: Vec<Vec<u8>>,
    _ca: Instance,
}

impl Contender {
    /// The profiles take their issuers in turn.
    fn start(issuers: usize) -> Self {
        let ca = plain(Instance::demo().with_urls());
        let mut names = vec!["default".to_owned()];
        for number in 1..issuers {
            ca.issuer(&format!("add ca{number} --subject 'CN=Kennel Demo CA {number},O=Acme.com'"));
            names.push(format!("ca{number}"));
        }
        let issuer_of = |profile: usize| &names[profile % issuers];
        for profile in 0..PROFILES {
            ca.add_profile(&format!("p{profile}"), "renewable = true", &format!("issuer = '{}'", issuer_of(profile)));
        }

        let server = ca.serve();
        let joe = server.login("joesmith");
        let token = bearer(&server, "joesmith");
        let mut enrollments = Vec::new();
        let mut questions = Vec::new();
        for profile in 0..PROFILES {
            let name = format!("p{profile}");
            let body = json!({ "profile": name, "csr": ca.csr }).to_string();
            enrollments.push(request("POST", "/v1/enroll", &token, body.as_bytes()));

            ca.save_issued("leaf", joe.enroll(&name, &ca.csr));
            ca.run("openssl ocsp -issuer leaf-chain.pem -cert leaf.pem -reqout request.der");
            questions.push(request("POST", "/ocsp", "", &ca.bytes("request.der")));
        }
        Self { server, enrollments, questions, _ca: ca }
    }
}

pub fn a_hundred_against_one() {
    let many = Contender::start(100);
    let one = Contender::start(1);
    let works = [
        ("Issuance spread over 100 issuers", &many.enrollments, &one.enrollments),
        ("OCSP spread over 100 issuers", &many.questions, &one.questions),
    ];
    for (work, for_many, for_one) in works {
        let [with_many, with_one] =
            in_turn([&|seconds| load::http(many.server.address(), for_many, seconds, CONNECTIONS), &|seconds| {
                load::http(one.server.address(), for_one, seconds, CONNECTIONS)
            }]);
        let ratio = with_one.rate / with_many.rate;
        report(Row {
            work,
            kennel: with_many.to_string(),
            peer: format!("with one: {with_one}"),
            result: format!("{ratio:.2}x the time"),
            target: Some(Target {
                text: "within 1.1x",
                is_met: ratio <= 1.1 && with_many.failed + with_one.failed == 0,
            }),
        });
    }
}
