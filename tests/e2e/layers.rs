//! Holds the host's source to the layers of `docs/architecture.md`.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// Each may import only from those before it.
const LAYERS: [&str; 9] = ["base", "model", "pki", "adapters", "engine", "services", "http", "app", "cli"];

/// Crates, and the modules that alone may name them.
const HOMES: [(&str, &[&str]); 14] = [
    // The contract's types are made by Wasmtime's macro. Nothing is run there.
    ("wasmtime", &["adapters::sandbox", "model::contract"]),
    ("wasmtime_wizer", &["adapters::sandbox"]),
    ("ldap3", &["adapters::directory"]),
    ("rusqlite", &["adapters::store"]),
    ("tokio_postgres", &["adapters::store"]),
    ("cryptoki", &["pki::keys"]),
    ("pkcs8", &["pki::keys"]),
    ("axum", &["http"]),
    ("utoipa_axum", &["http"]),
    ("hyper", &["http", "adapters::challenges"]),
    ("hickory_resolver", &["adapters::challenges"]),
    ("clap", &["cli"]),
    ("clap_complete", &["cli"]),
    // Below the edges, an error is an enum that carries its values.
    ("anyhow", &["http", "app", "cli"]),
];

const SQL_HOME: &str = "adapters::store";
const SQL_WORDS: [&str; 7] =
    ["SELECT ", "INSERT INTO ", "UPDATE ", "DELETE FROM ", "CREATE TABLE ", "PRAGMA ", " WHERE "];

type ModulePath = Vec<String>;

/// All that the source's modules mention.
#[derive(Default)]
struct Source {
    modules: BTreeSet<ModulePath>,
    /// Each path as it is written, and the module that it is written in.
    paths: Vec<(ModulePath, ModulePath)>,
    with_sql: BTreeSet<ModulePath>,
}

fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

fn is_within(module: &[String], home: &str) -> bool {
    format!("{}::", module.join("::")).starts_with(&format!("{home}::"))
}

impl Source {
    fn add_folder(&mut self, folder: &Path, module: &[String]) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
            let child = [module, std::slice::from_ref(&name)].concat();
            if path.is_dir() {
                self.add_folder(&path, &child);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let is_folders_own = ["mod", "lib", "main"].contains(&name.as_str());
                self.add_file(if is_folders_own { module } else { &child }, &fs::read_to_string(path).unwrap());
            }
        }
    }

    fn add_file(&mut self, module: &[String], text: &str) {
        self.modules.insert(module.into());
        self.scan(module, &[], text.parse().unwrap());
    }

    /// It reads tokens, not syntax, so that it also sees into macros. `prefix` is the `a::b` of `a::b::{…}`.
    fn scan(&mut self, module: &[String], prefix: &[String], stream: TokenStream) {
        let tokens: Vec<_> = stream.into_iter().collect();
        let mut path = prefix.to_vec();
        for (index, token) in tokens.iter().enumerate() {
            let goes_on = is_punct(tokens.get(index + 1), ':') && is_punct(tokens.get(index + 2), ':');
            match token {
                TokenTree::Punct(punct) if punct.as_char() == ':' && path.len() > prefix.len() => continue,
                TokenTree::Ident(name) if goes_on => {
                    path.push(name.to_string());
                    continue;
                }
                TokenTree::Group(group) if group.delimiter() == Delimiter::Brace && !path.is_empty() => {
                    self.scan(module, &path, group.stream());
                }
                TokenTree::Group(group) => match &tokens[..index] {
                    [.., TokenTree::Ident(keyword), name] if keyword == "mod" => {
                        self.scan(&[module, &[name.to_string()]].concat(), &[], group.stream());
                    }
                    _ => self.scan(module, &[], group.stream()),
                },
                TokenTree::Literal(literal) if SQL_WORDS.iter().any(|word| literal.to_string().contains(word)) => {
                    self.with_sql.insert(module.into());
                }
                TokenTree::Ident(name) if !path.is_empty() => {
                    path.push(name.to_string());
                    self.paths.push((module.into(), path));
                }
                // A glob, or the start of generic arguments.
                _ if path.len() > prefix.len() => self.paths.push((module.into(), path)),
                _ => {}
            }
            path = prefix.to_vec();
        }
    }

    /// The path from the crate's root. `None` if it leads out of the crate.
    fn resolve(&self, module: &[String], path: &[String]) -> Option<ModulePath> {
        let parents = path.iter().take_while(|segment| *segment == "super").count();
        match path[0].as_str() {
            "crate" => Some(path[1..].into()),
            "self" => Some([module, &path[1..]].concat()),
            "super" => Some([&module[..module.len() - parents], &path[parents..]].concat()),
            _ if self.modules.contains(&[module, &path[..1]].concat()) => Some([module, path].concat()),
            _ => None,
        }
    }

    fn faults(&self) -> Vec<String> {
        let rank = |path: &[String]| LAYERS.iter().position(|layer| path.first().is_some_and(|first| first == layer));
        let mut faults = BTreeSet::new();
        let mut imports = Imports::default();

        for module in self.modules.iter().filter(|module| !module.is_empty() && rank(module).is_none()) {
            faults.insert(format!("{} is in no layer", module.join("::")));
        }
        for module in self.with_sql.iter().filter(|module| !is_within(module, SQL_HOME)) {
            faults.insert(format!("{} has SQL", module.join("::")));
        }
        for (module, path) in &self.paths {
            let Some(target) = self.resolve(module, path) else {
                let homes = HOMES.iter().find(|(name, _)| *name == path[0]);
                if homes.is_some_and(|(_, homes)| !homes.iter().any(|home| is_within(module, home))) {
                    faults.insert(format!("{} names {}", module.join("::"), path[0]));
                }
                continue;
            };
            if !module.is_empty() && rank(&target) > rank(module) {
                faults.insert(format!("{} imports from {}", module.join("::"), target[0]));
            }
            if let ([layer, from, ..], [target_layer, to, ..]) = (&module[..], &target[..])
                && layer == target_layer
                && from != to
            {
                imports.0.entry(format!("{layer}::{from}")).or_default().insert(format!("{layer}::{to}"));
            }
        }
        faults.extend(imports.circles());
        faults.into_iter().collect()
    }
}

/// For each module that is directly in a layer, the others there that it imports from.
#[derive(Default)]
struct Imports(BTreeMap<String, BTreeSet<String>>);

impl Imports {
    fn reachable_from(&self, start: &str) -> BTreeSet<&str> {
        let mut reached = BTreeSet::new();
        let mut queue = vec![start];
        while let Some(module) = queue.pop() {
            for next in self.0.get(module).into_iter().flatten() {
                if reached.insert(next.as_str()) {
                    queue.push(next);
                }
            }
        }
        reached
    }

    fn circles(&self) -> BTreeSet<String> {
        let mut circles = BTreeSet::new();
        for module in self.0.keys() {
            let mut members = self.reachable_from(module);
            members.retain(|other| self.reachable_from(other).contains(module.as_str()));
            if !members.is_empty() {
                circles.insert(format!("a circle: {}", Vec::from_iter(members).join(", ")));
            }
        }
        circles
    }
}

#[test]
fn the_host_keeps_to_its_layers() {
    let mut source = Source::default();
    source.add_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
    for layer in LAYERS {
        assert!(source.paths.iter().any(|(module, _)| is_within(module, layer)), "nothing was read of {layer}");
    }
    let faults = source.faults();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn each_kind_of_fault_is_found() {
    let files = [
        ("base::text", "use crate::{base::time, model::{name::Name, oid}};"),
        ("base::time", "// use crate::cli::main;\nmod tests { use super::super::digest::*; }"),
        ("base::digest", "fn f() { format!(\"{}\", super::text::shown()) }"),
        ("pki::keys::file", "use super::super::super::http::tls;"),
        ("pki::keys::token", "use cryptoki::session::Session;"),
        ("engine::policy", "#[derive(clap::ValueEnum)] enum Mode {}"),
        ("services::ca", "use axum::{self, Router}; const Q: &str = \"SELECT 1\";"),
        ("adapters::store", "const Q: &str = \"SELECT 1\"; fn f(_: ldap3::Scope, _: wasmtime::Engine) {}"),
        ("loose", ""),
    ];
    let mut source = Source::default();
    for (module, text) in files {
        source.add_file(&module.split("::").map(String::from).collect::<Vec<_>>(), text);
    }
    let expected = [
        "a circle: base::digest, base::text, base::time",
        "adapters::store names ldap3",
        "adapters::store names wasmtime",
        "base::text imports from model",
        "engine::policy names clap",
        "loose is in no layer",
        "pki::keys::file imports from http",
        "services::ca has SQL",
        "services::ca names axum",
    ];
    assert_eq!(source.faults(), expected);
}
