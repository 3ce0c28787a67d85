//! Writing CSV (RFC 4180) that a spreadsheet shows as text, and never runs.

/// Without a byte order mark, Excel does not read UTF-8.
pub const START: &str = "\u{feff}";

/// A spreadsheet takes a cell that starts with one of these for a formula. It reads the wide forms as the narrow ones.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

fn could_be_formula(text: &str) -> bool {
    text.trim_start().starts_with(FORMULA_STARTS)
}

/// Where the list separator is a semicolon, a spreadsheet also starts a cell after one, or after a line end.
fn defused(cell: &str) -> String {
    let parts = cell.split_inclusive([';', '\t', '\r', '\n']);
    parts.flat_map(|part| [if could_be_formula(part.trim_start_matches('"')) { "'" } else { "" }, part]).collect()
}

pub fn append_row(text: &mut String, cells: impl IntoIterator<Item = impl AsRef<str>>) {
    let quoted = |cell: &str| format!("\"{}\"", defused(cell).replace('"', "\"\""));
    let cells: Vec<_> = cells.into_iter().map(|cell| quoted(cell.as_ref())).collect();
    text.push_str(&cells.join(","));
    text.push_str("\r\n");
}

#[test]
fn no_cell_becomes_a_formula() {
    let mut text = String::new();
    append_row(&mut text, ["=1+1", " @a", "a;-2", "say \"a\", b", "a-b"]);
    assert_eq!(text, "\"'=1+1\",\"' @a\",\"a;'-2\",\"say \"\"a\"\", b\",\"a-b\"\r\n");
}
