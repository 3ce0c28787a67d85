//! Types the commands of the pages in `docs/` into a shell, and looks for the output that the pages show.
//!
//! Each `sh` block is a step. A `text` block after it holds lines that the step must print, in that order. Other lines
//! may come between them, spacing is ignored, and `…` stands for any text.

use std::{
    fs::File,
    io::Write,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    time::Duration,
};

use crate::support::*;

/// What a page tells its reader to have at hand.
#[derive(Clone, Copy)]
enum Needs {
    Nothing,
    /// The ports 8443 and 8080.
    Ports,
    Demo,
    Database,
    DogtagExport,
}

const PAGES_WITH_EXAMPLES: [(&str, Needs); 21] = [
    ("acls.md", Needs::Nothing),
    ("acme.md", Needs::Ports),
    ("api.md", Needs::Demo),
    ("cluster.md", Needs::Database),
    ("configuration.md", Needs::Nothing),
    ("directories.md", Needs::Demo),
    ("dnpattern.md", Needs::Nothing),
    ("dogtag.md", Needs::DogtagExport),
    ("dogtag-profiles.md", Needs::Nothing),
    ("existing-ca.md", Needs::Nothing),
    ("extensions.md", Needs::Nothing),
    ("issuers.md", Needs::Nothing),
    ("limits.md", Needs::Demo),
    ("policies.md", Needs::Demo),
    ("production.md", Needs::Nothing),
    ("publishing.md", Needs::Nothing),
    ("renewal.md", Needs::Demo),
    ("reviews.md", Needs::Demo),
    ("windows.md", Needs::Nothing),
    ("security.md", Needs::Demo),
    ("standalone.md", Needs::Nothing),
];

/// The first two have tests of their own below. The last two are about the code, not its use.
const OTHER_PAGES: [&str; 4] = ["tutorial.md", "writing-policies.md", "architecture.md", "performance.md"];

struct Step {
    commands: String,
    shown: Vec<String>,
}

fn read_page(name: &str) -> String {
    std::fs::read_to_string(repository().join("docs").join(name)).unwrap()
}

fn steps_of(page: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    for block in page.split("\n```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap();
        if language == "sh" {
            steps.push(Step { commands: body.into(), shown: Vec::new() });
        } else if language == "text" {
            let step = steps.last_mut().expect("output is shown before any command");
            let lines = body.lines().map(evenly_spaced);
            step.shown.extend(lines.filter(|line| !line.is_empty() && line != "…"));
        }
    }
    steps
}

fn evenly_spaced(line: &str) -> String {
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn line_matches(shown: &str, printed: &str) -> bool {
    let Some((start, shown_rest)) = shown.split_once('…') else {
        return shown == printed;
    };
    let Some(printed_rest) = printed.strip_prefix(start) else {
        return false;
    };
    let mut tails = (0..=printed_rest.len()).filter_map(|offset| printed_rest.get(offset..));
    tails.any(|tail| line_matches(shown_rest, tail))
}

fn has_lines_in_order(output: &str, shown: &[String]) -> bool {
    let mut printed = output.lines().map(evenly_spaced);
    shown.iter().all(|line| printed.any(|candidate| line_matches(line, &candidate)))
}

/// One shell, which keeps its variables and background jobs from step to step. They all end when it is dropped.
struct Terminal<'a> {
    folder: &'a Folder,
    shell: Child,
}

impl<'a> Terminal<'a> {
    fn open(folder: &'a Folder) -> Self {
        let screen = File::create(folder.path(".screen")).unwrap();
        let mut command = folder.command("exec bash -e -o pipefail");
        command.stdin(Stdio::piped());
        command.stdout(screen.try_clone().unwrap());
        command.stderr(screen);
        // The same folder as in `authoring`, so that the standard library is compiled once.
        command.env("CARGO_TARGET_DIR", target().join("tmp/projects"));
        // With a process group of its own, one signal reaches the shell's jobs and nothing else.
        command.process_group(0);
        let mut terminal = Self { folder, shell: command.spawn().unwrap() };
        // If the tests are interrupted, nothing is dropped, but the shell's input ends and it exits.
        terminal.send("trap 'kill -KILL 0' EXIT");
        terminal
    }

    fn send(&mut self, line: &str) {
        let input = self.shell.stdin.as_mut().unwrap();
        writeln!(input, "{line}").unwrap();
    }

    fn screen_from(&self, offset: usize) -> String {
        String::from_utf8_lossy(&self.folder.bytes(".screen")[offset..]).into()
    }

    fn run(&mut self, step: &Step) {
        let start = self.folder.bytes(".screen").len();
        let done = self.folder.path(".done");
        self.folder.write(".step", &step.commands);
        self.send("source ./.step </dev/null; touch .done");
        // There is no deadline, because a first build of a component takes minutes.
        while !done.exists() {
            assert!(self.shell.try_wait().unwrap().is_none(), "a command failed in:\n{}", step.commands);
            std::thread::sleep(Duration::from_millis(20));
        }
        std::fs::remove_file(done).unwrap();
        // A background job prints after its step has returned, and the reader waits for that too.
        let what = format!("this step:\n{}\nprinted:\n{}", step.commands, step.shown.join("\n"));
        eventually(&what, || has_lines_in_order(&self.screen_from(start), &step.shown));
    }

    fn follow(&mut self, page: &str) {
        let steps = steps_of(page);
        let opening = steps.first().expect("the page has no example");
        assert!(!opening.shown.is_empty(), "no output is shown for:\n{}", opening.commands);
        for step in &steps {
            self.run(step);
        }
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        let kill_group = format!("kill -KILL -- -{}", self.shell.id());
        Command::new("bash").args(["-c", &kill_group]).output().ok();
        self.shell.wait().ok();
        if std::thread::panicking() {
            eprintln!("{}", self.screen_from(0));
        }
    }
}

fn follow_beside_the_demo(page: &str) {
    let folder = Folder::new();
    let port = free_port();
    let script = format!("exec kennel demo --listen 127.0.0.1:{port} --password \"$KENNEL_PASSWORD\"");
    let demo = Server::launch(&folder, "kennel-demo", &script);
    eventually("the demo has enrolled its user", || demo.log().contains("Kennel is serving"));
    let page = page.replace(":8443", &format!(":{port}"));
    Terminal::open(&folder).follow(&page);
}

fn follow_beside_a_database(page: &str) {
    let folder = Folder::new();
    let database = Postgres::start();
    std::fs::copy(database.root(), folder.path("db-ca.pem")).unwrap();
    let mut terminal = Terminal::open(&folder);
    terminal.send(&format!("DATABASE_URL={}", database.url()));
    terminal.follow(page);
}

fn follow_with_a_dogtag_export(page: &str) {
    let folder = Folder::new();
    folder.make_dogtag_export();
    Terminal::open(&folder).follow(&on_free_ports(page));
}

fn on_free_ports(page: &str) -> String {
    page.replace("8443", &free_port().to_string()).replace("8080", &free_port().to_string())
}

#[test]
fn the_tutorial_prints_what_it_shows() {
    let page = read_page("tutorial.md");
    let page = page.replace(":8443", &format!(":{}", free_port()));
    let page = page.replace(":3890", &format!(":{}", free_port()));
    let folder = Folder::new();
    Terminal::open(&folder).follow(&page);
    assert_has!(folder.run("openssl verify -CAfile ca/ca.pem ann.pem"), "OK");
    assert_has!(folder.run("openssl x509 -in ann.pem -noout -subject"), "EX-001001");
}

#[test]
fn the_guide_for_authors_prints_what_it_shows() {
    // `authoring` builds this project too, in the same target folder, where two of one name would collide.
    let page = read_page("writing-policies.md").replace("surname-first", "family-name-first");
    follow_beside_the_demo(&page);
}

#[test]
fn each_pages_examples_print_what_it_shows() {
    for (name, needs) in PAGES_WITH_EXAMPLES {
        eprintln!("Following docs/{name}");
        let page = read_page(name);
        match needs {
            Needs::Nothing => Terminal::open(&Folder::new()).follow(&page),
            Needs::Ports => Terminal::open(&Folder::new()).follow(&on_free_ports(&page)),
            Needs::Demo => follow_beside_the_demo(&page),
            Needs::Database => follow_beside_a_database(&page),
            Needs::DogtagExport => follow_with_a_dogtag_export(&page),
        }
    }
}

#[test]
fn no_page_is_overlooked() {
    for entry in std::fs::read_dir(repository().join("docs")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name.ends_with(".md") && !OTHER_PAGES.contains(&name.as_str()) {
            let is_listed = PAGES_WITH_EXAMPLES.iter().any(|(page, _)| *page == name);
            assert!(is_listed, "add docs/{name} to PAGES_WITH_EXAMPLES");
        }
    }
}

#[test]
fn output_must_have_the_shown_lines_whole_and_in_order() {
    let steps = steps_of("Text\n```sh\ncommand\n```\n\n```text\nok  first\n…\nserial … saved\n```\n");
    let shown = &steps[0].shown;
    assert!(has_lines_in_order("ok\tfirst\nanother line\nserial 4f saved\n", shown));
    assert!(!has_lines_in_order("serial 4f saved\nok first\n", shown));
    assert!(!has_lines_in_order("not ok first\nserial 4f saved\n", shown));
    assert!(!has_lines_in_order("ok first\nserial 4f saved twice\n", shown));
    assert!(!has_lines_in_order("ok first\n", shown));
}
