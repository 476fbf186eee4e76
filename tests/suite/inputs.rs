//! Input as people save and paste it, in every format, and input that passes a limit.

use std::io::Write;
use std::path::Path;

use crate::common::{Run, program, run, run_limited};
use crate::formats::{DRN, PEXP, QUEUE};
use crate::studies::{PRISM_LOG, STORM_LOG};

const MODEL: &str = include_str!("../../models/repair.sm");
const PROPERTIES: &str = include_str!("../../models/repair.csl");
const RESULTS: &str = include_str!("../../models/published.csl");
const AUTOMATON: &str = include_str!("../../models/watchdog.dta");

/// A command that reads `FILE`, for each extension; arguments are parted by `|`.
fn command(extension: &str) -> &'static str {
    match extension {
        "SM" => "check|FILE|--const=N=3|-p|S=? [ \"down\" ]",
        "CSL" => "check|models/repair.sm|FILE|--const=N=3,T=5",
        "DTA" => {
            "check|models/repair.sm|--const=N=3|--dta|FILE|-p|P=? [ dta Watchdog(gap: 1, kick: mend, GOAL: up=1) ]"
        }
        "JANI" => "check|FILE|-p|breakage",
        "DRN" | "PEXP" => "check|FILE|-p|R{\"r\"}=? [ F \"deadlock\" ]",
        "PROPS" => "audit|models/repair.sm|FILE",
        _ => "audit|models/repair.sm|models/repair.csl|--against|FILE",
    }
}

fn read(extension: &str, bytes: &[u8], is_piped: bool) -> Run {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(format!("mod\u{e8}le de r\u{e9}paration.{extension}"));
    std::fs::write(&path, bytes).unwrap();
    let name = if is_piped { "-" } else { path.to_str().unwrap() };
    let arguments = command(extension).split('|').map(|own| if own == "FILE" { name } else { own });
    Run::of(
        program()
            .args(arguments)
            .args(["--json", "--threads=1"])
            .stdin(std::fs::File::open(&path).unwrap()),
    )
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn ways_to_save(text: &str) -> [Vec<u8>; 11] {
    let marked = format!("\u{feff}{text}");
    [
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        text.chars()
            .flat_map(|c| {
                u8::try_from(c).map_or_else(|_| c.to_string().into(), |latin| vec![latin])
            })
            .collect(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace(' ', "\t").trim_end().into(),
        text.replace(' ', "\u{a0}").into(),
        gzipped(text.as_bytes()),
    ]
}

fn outcome(run: &Run) -> (i32, Vec<String>) {
    let essence = |answer: &serde_json::Value| {
        ["verdict", "lower", "upper", "audit"].map(|key| answer[key].to_string())
    };
    (run.code, run.answers().iter().flat_map(essence).collect())
}

#[test]
fn files_as_people_save_them_give_the_same_answer() {
    let commented = |sign: &str, text: &str| format!("{sign} Caf\u{e9}\n{text}");
    for (extension, text) in [
        ("SM", commented("//", MODEL)),
        ("CSL", commented("//", PROPERTIES)),
        ("DTA", commented("//", AUTOMATON)),
        ("JANI", QUEUE.replacen('{', "{\"comment\":\"Caf\u{e9}\",", 1)),
        ("DRN", commented("//", DRN)),
        ("PEXP", commented("#", PEXP)),
        ("PROPS", commented("//", RESULTS)),
        ("LOG", commented("", PRISM_LOG)),
        ("LOG", commented("", STORM_LOG)),
    ] {
        let clean = read(extension, text.as_bytes(), false);
        assert!(clean.code < 2 && !clean.stdout.is_empty(), "{extension}: {}", clean.stderr);
        for (index, bytes) in ways_to_save(&text).iter().enumerate() {
            for is_piped in [false, true] {
                let saved = read(extension, bytes, is_piped);
                assert_eq!(
                    outcome(&saved),
                    outcome(&clean),
                    "{extension}, way {index}: {}",
                    saved.stderr
                );
            }
        }
    }
}

#[test]
fn a_set_of_explicit_files_may_be_saved_in_any_way() {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples");
    let folder = tempfile::tempdir().unwrap();
    let check = |path: &Path| {
        run(&["check", path.to_str().unwrap(), "--json", "-p", "R{\"r\"}=? [ F b & \"deadlock\" ]"])
    };
    let clean = outcome(&check(&samples.join("fork.tra")));
    for index in 0..ways_to_save("").len() {
        for name in ["fork.tra", "fork.sta", "fork.lab", "fork1.srew", "fork1.trew"] {
            let text = std::fs::read_to_string(samples.join(name)).unwrap();
            std::fs::write(folder.path().join(name.to_uppercase()), &ways_to_save(&text)[index])
                .unwrap();
        }
        assert_eq!(
            outcome(&check(&folder.path().join("FORK.TRA"))),
            (0, clean.1.clone()),
            "way {index}"
        );
    }
}

#[test]
fn pasted_signs_and_decimal_commas_are_named() {
    let comma = "decimal comma";
    for (extension, text, old, new, expected) in [
        ("SM", MODEL, "->", "\u{2192}", "U+2192"),
        ("CSL", PROPERTIES, "F<=T", "F\u{2264}T", "U+2264"),
        ("CSL", PROPERTIES, "F<=T", "F<=0,5", comma),
        ("CSL", PROPERTIES, "0.001", "0,001", comma),
        ("CSL", PROPERTIES, "S<0.001", "S!=0.001", "cannot be `!=`"),
        ("CSL", PROPERTIES, "P=?", "R{1} != 2", "cannot be `!=`"),
        ("DTA", AUTOMATON, "x < gap", "x \u{2264} gap", "U+2264"),
        ("DTA", AUTOMATON, "x < gap", "x < 0,5", comma),
        ("JANI", QUEUE, "0.75", "0,75", comma),
        ("JANI", QUEUE, "\"op\"", "\u{201c}op\u{201d}", "U+201C"),
        ("JANI", QUEUE, "\"-\"", "\"\u{2212}\"", "U+2212"),
        ("DRN", DRN, "-0.1", "\u{2212}0.1", "U+2212"),
        ("DRN", DRN, "3.5", "3,5", comma),
        ("DRN", DRN, " CTMC", " \u{200b}CTMC", "U+200B"),
        ("PEXP", PEXP, "0.5", "0,5", comma),
        ("PEXP", PEXP, "-0.1", "\u{2212}0.1", "U+2212"),
        ("PEXP", PEXP, "\"init\"", "\u{201c}init\u{201d}", "U+201C"),
        ("PEXP", PEXP, "structure \"r\"", "structure \u{201c}r\u{201d}", "U+201C"),
        ("PEXP", PEXP, " (CTMC)", "\t(DTMC)", "only CTMCs"),
        ("PROPS", RESULTS, "0.183198", "0,183198", comma),
        ("LOG", PRISM_LOG, "0.1831979", "1.8e\u{2212}1", "U+2212"),
    ] {
        let pasted = read(extension, text.replace(old, new).as_bytes(), false);
        assert!(pasted.code != 0 && pasted.stderr.contains(expected), "{new}: {}", pasted.stderr);
    }
    for (flag, expected) in [
        ("--const=T=0,5", "write `0.5` for a decimal"),
        ("--time-limit=0,5", comma),
        ("--max-states=\u{2212}1", "U+2212"),
    ] {
        let stderr =
            run(&["check", "models/repair.sm", "models/repair.csl", "--const=N=2", flag]).stderr;
        assert!(stderr.contains(expected), "{flag}: {stderr}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn past_a_limit_the_refusal_names_the_flag_even_with_little_memory() {
    let doubling: String =
        (0..40).map(|level| format!("formula f{} = f{level} + f{level};", level + 1)).collect();
    let rate = |rate: &str| {
        format!(
            "ctmc formula f0 = s; {doubling} module m s : int; [] true -> {rate} : (s'=s+1); endmodule"
        )
    };
    let plain = |own: &str| rate(own).replace(&doubling, "").into_bytes();
    // Gzip members may be joined, so this unpacks to more than 2^30 bytes.
    let bomb = gzipped(&[b' '; 1 << 20]).repeat(1025);
    let file = tempfile::NamedTempFile::new().unwrap();
    let deep = |open: &str| open.repeat(100_000);
    for (bytes, flags, expected) in [
        (plain(&deep("(")), "", "--limit nesting"),
        (plain(&(deep("-") + "1")), "", "--limit nesting"),
        (deep("{\"a\":").into(), "", "--limit nesting"),
        (bomb, "", "--limit file-size"),
        (plain("1e999999999"), "", "--limit number-size"),
        (plain("pow(10,pow(10,9))"), "", "--limit number-size"),
        (PEXP.replace("0.5", "1e-999999999").into(), "", "--limit number-size"),
        (DRN.replace("0.5", &deep("77")).into(), "", "--limit number-size"),
        (rate("f40").into(), "", "--limit expansion"),
        (MODEL.into(), "--const=N=1:1000000", "--limit sweep-points"),
        (MODEL.into(), "--const=N=1e-90000:99999", "--limit expansion"),
        (MODEL.into(), "--const=N=2 --digits=999999", "--limit precision"),
        (plain("1"), "", "--max-states"),
        (DRN.into(), "--max-states=2", "--max-states"),
        (MODEL.into(), "--const=N=100000000", "not enough memory"),
    ] {
        std::fs::write(&file, bytes).unwrap();
        let check = ["check", file.path().to_str().unwrap(), "--threads=2", "-p", "S=? [ true ]"];
        let refusal = run_limited(
            "-v 500000",
            &check.into_iter().chain(flags.split_whitespace()).collect::<Vec<_>>(),
        );
        assert!(
            refusal.code == 2 && refusal.stderr.contains(expected),
            "{expected}: {}",
            refusal.stderr
        );
    }
}
