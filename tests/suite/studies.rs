//! Tables, plots, audits and completions.

use crate::common::{Run, run};

pub const PRISM_LOG: &str = "Model checking: P=? [ F<=T \"down\" ]\nModel constants: N=2\nProperty constants: T=100\n\
    Result: 0.1831979 (+/- 1.0E-6 estimated)\n\
    Model checking: \"available\": S<0.001 [ \"down\" ]\nModel constants: N=2\nResult: true\n";
pub const STORM_LOG: &str = "Command line arguments: --prism repair.sm --constants N=4,T=100\n\
    Model checking property \"1\": R[exp]{\"repairs\"}=? [C<=100] ...\nResult (for initial states): 7.281867891\n\
    Model checking property \"outage\": P=? [true U<=100 \"down\"] ...\nResult (for initial states): 0.00395\n";

/// Runs a command on the repair model, with `FILE` standing for a file that holds `text`.
pub fn with_file(text: &str, command: &str, arguments: &[&str]) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let arguments = arguments
        .iter()
        .map(|own| if *own == "FILE" { file.path().to_str().unwrap() } else { own });
    run(&[command, "models/repair.sm"].into_iter().chain(arguments).collect::<Vec<_>>())
}

fn outcomes(run: &Run) -> String {
    let first_words =
        run.stdout.lines().filter_map(|line| line.split_once("  ")).map(|(word, _)| word);
    first_words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_table_has_a_row_for_each_state_and_runs_no_formula() {
    let table = with_file(
        "\"=cmd(1,2)\": -up;",
        "check",
        &["FILE", "--const", "N=1", "--csv", "--all-states"],
    )
    .stdout;
    let rows: Vec<&str> = table.lines().collect();
    assert_eq!(
        rows[0],
        "name,property,N,up,here,verdict,lower,upper,exact,method,states,transitions,seconds,reason"
    );
    assert_eq!(
        rows[2..],
        ["0,false,,0,0", "0,true,,0,0", "1,false,,-1,-1"]
            .map(|row| format!("\"'=cmd(1,2)\",'-up,1,{row},,,,,,"))
    );
}

#[test]
fn a_plot_has_a_band_for_each_series_and_keeps_names_as_text() {
    let properties = "const double T; \"<script>&\": P<0.05 [ F<=T \"down\" ];";
    let plot = |constants| {
        with_file(properties, "check", &["FILE", "--const", constants, "--csv", "--plot", "-"])
    };
    let picture = plot("N=2:3,T=0:25:100").stdout;
    let picture = picture.split_once("<svg").unwrap().1;
    assert_eq!(picture.matches("fill-opacity").count(), 2);
    assert!(
        picture.contains("N=3: \"&lt;script&gt;&amp;\"")
            && picture.contains(">threshold<")
            && !picture.contains("NaN")
    );
    assert_eq!(plot("N=2,T=1").code, 2);
}

#[test]
fn an_audit_follows_the_conventions_of_result_comments() {
    for (results, property, expected, code) in [
        ("RESULT: 177/35852", "S=? [ \"down\" ]", "confirmed", 0),
        ("RESULT: ~0.00493696", "S=? [ \"down\" ]", "confirmed", 0),
        ("RESULT: 1.00001", "1", "confirmed", 0),
        ("RESULT: 1.0000100001", "1", "refuted", 1),
        ("RESULT: 1e-300", "0", "refuted", 1),
        ("RESULT: 0.0", "P=? [ F<=1e-9 \"down\" ]", "refuted", 1),
        ("RESULT (N=2): 2\n// RESULT (N=3): 7\n// RESULT: 9", "N", "confirmed", 0),
        ("RESULT (T=1): 1\n// RESULT (T=0.5): 1\n// RESULT (T=2): ?", "T", "confirmed refuted", 1),
        ("RESULT: true", "S<0.001 [ \"down\" ]", "refuted", 1),
        ("RESULT: Infinity", "R=? [ F false ]", "confirmed", 0),
        ("RESULT: Infinity", "R=? [ F \"down\" ]", "refuted", 1),
        ("RESULT: 5", "R=? [ F false ]", "refuted", 1),
        ("RESULT: [0,2]", "filter(range, up)", "confirmed", 0),
        ("RESULT: Error:label", "\"nowhere\"", "confirmed", 0),
        ("RESULT: Error", "1", "refuted", 1),
        ("RESULT: 0,5", "1/2", "undecided", 2),
        ("RESULT: ?", "1", "", 2),
    ] {
        let run = with_file(
            &format!("const double T;\n// {results}\n{property};"),
            "audit",
            &["FILE", "--const", "N=2"],
        );
        assert_eq!(
            (outcomes(&run).as_str(), run.code),
            (expected, code),
            "{results} {property}: {}",
            run.stderr
        );
    }
}

#[test]
fn an_audit_reads_the_logs_of_prism_and_storm() {
    for log in [PRISM_LOG, STORM_LOG] {
        let run = with_file(log, "audit", &["models/repair.csl", "--against", "FILE"]);
        assert_eq!((outcomes(&run).as_str(), run.code), ("confirmed refuted", 1), "{}", run.stderr);
    }
}

#[test]
fn completions_know_the_flags() {
    assert!(run(&["completions", "bash"]).stdout.contains("--against"));
}
