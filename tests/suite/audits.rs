//! `audit`, on comments, logs and exported tables. PRISM 4.10 wrote the results in
//! tests/samples/audit. The logs of Storm are made here, after its source.

use crate::common::{Run, run};
use crate::studies::{PRISM_LOG, STORM_LOG, with_file};

fn outcomes(run: &Run) -> String {
    let first_words =
        run.stdout.lines().filter_map(|line| line.split_once("  ")).map(|(word, _)| word);
    first_words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

fn sample(name: &str) -> String {
    format!("{}/tests/samples/audit/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn sample_text(name: &str) -> String {
    std::fs::read_to_string(sample(name)).unwrap()
}

/// Audits `results` on a sample model.
fn against(model: &str, results: &str, more: &[&str]) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, results).unwrap();
    run(&[&["audit", &sample(model), "--against", file.path().to_str().unwrap()], more].concat())
}

#[track_caller]
fn assert_totals(run: &Run, confirmed: usize, refuted: usize) {
    let expected = format!("{confirmed} confirmed, {refuted} refuted, 0 undecided");
    assert_eq!(run.stdout.lines().last(), Some(&*expected), "{}{}", run.stdout, run.stderr);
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
        ("RESULT: 3\n// RESULT: 4", "3", "confirmed", 0),
        ("RESULT: 9\n// RESULT (N=2): 2", "N", "refuted", 1),
        ("RESULT (N=2): 2\n// RESULT (T=1): 7", "N", "confirmed", 0),
        ("RESULT (N=2): ?\n// RESULT: 7", "N", "", 2),
        ("RESULT: [0.004,0.005]", "S=? [ \"down\" ]", "confirmed", 0),
        ("RESULT: [0.005,0.006]", "S=? [ \"down\" ]", "refuted", 1),
        ("RESULT: [0,3]", "filter(range, up)", "refuted", 1),
        ("RESULT: [Infinity,Infinity]", "filter(range, R=? [ F false ])", "confirmed", 0),
        ("RESULT: N>1", "true", "confirmed", 0),
        ("RESULT: N>2", "true", "refuted", 1),
        ("RESULT: 2\n// Prose between them does no harm", "N", "confirmed", 0),
        ("RESULT: 5\n// N+3;\n\n// RESULT: 3", "N+1", "confirmed", 0),
        ("RESULT: 5\n// N+3;\n// RESULT: 3", "N+1", "confirmed", 0),
        ("RESULT: 5\n//R=? [ F\n//up=0 ]\n// RESULT: 3", "N+1", "confirmed", 0),
        ("RESULT: 5\nconst int M=1;\n// RESULT: 3", "N+M", "confirmed", 0),
        ("RESULT: 2", "N;\nN+1; // RESULT: 3\n\n// RESULT: 9\n// N+7", "confirmed confirmed", 0),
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
fn a_result_with_no_property_is_passed_over_with_a_note() {
    let file = "// RESULT: 2\nN;\n// RESULT: 5\n// N+3;\n";
    let run = with_file(file, "audit", &["FILE", "--const=N=1:2", "--json"]);
    assert_eq!(
        run.stderr.matches(":3:12: this result is not audited").count(),
        1,
        "{}",
        run.stderr
    );
    assert_eq!(run.answers().len(), 2);
}

#[test]
fn every_form_of_exported_results_is_read_and_a_wrong_entry_is_found() {
    let properties = sample("s.props");
    for (name, flags, count, entry) in [
        ("results.csv", &["--const=r=0.5"][..], 12, "0.00781774197266"),
        ("matrix.txt", &["--const=r=0.5"], 5, "0.0138360791865"),
        ("matrix3.csv", &[], 16, "0.8672729833551761"),
        ("frame.csv", &[&properties, "--const=r=0.5"], 17, "0.298176892676"),
        ("comment.txt", &[], 3, "0.0232558139535"),
        ("sweep.log", &[], 2, "Result: 0.0038927013569915155"),
    ] {
        let results = sample_text(name);
        assert_totals(&against("m.sm", &results, flags), count, 0);
        let wrong = results.replace(entry, &entry.replace("0.", "0.9"));
        assert_totals(&against("m.sm", &wrong, flags), count - 1, 1);
    }
}

#[test]
fn a_list_in_plain_text_is_read_with_its_filters() {
    let list = sample_text("results.txt");
    let without_ltl: Vec<&str> = list.split("\n\n").filter(|part| !part.contains("G F")).collect();
    let flags = [&sample("m.props"), "--const=N=2,r=0.5,T=1"];
    assert_totals(&against("m.sm", &without_ltl.join("\n\n"), &flags), 15, 0);
}

#[test]
fn a_table_that_names_no_property_is_not_guessed_at() {
    let properties = sample("s.props");
    for table in [
        "T\tResult\n1\t0.118459588499\n",
        "\"T\"\n1.0\n0.118459588499\n",
        "Property,T,Result\nProperty_1,1,0.118459588499\n",
        "// RESULT (T=1): 0.118459588499\n",
    ] {
        let flags = [&properties, "--const=N=2,r=0.5", "-p", "R=? [ C<=T ]"];
        assert_totals(&against("m.sm", table, &flags), 1, 0);
        let unsure = against("m.sm", table, &flags[..2]);
        assert!(unsure.code == 2 && unsure.stderr.contains("`-p`"), "{table}{}", unsure.stderr);
    }
}

#[test]
fn a_log_needs_no_properties_file() {
    let log = "Model checking: 1-\"reach\"\nModel constants: N=2,r=0.5\nProperty constants: T=1,K=2\n\n\
               Model checking : \"reach\": P=? [ F<=T s=mod(K,3) ]\n\nResult: 0.953535052754\n";
    assert_totals(&against("m.sm", log, &[]), 1, 0);
    let log = "Command line arguments: --constants 'N=2, r=0.5, T=1' --prism m.sm\n\
               Model checking property \"1\": P=? [true U<=1 \"full\"] ...\n\
               Result (for initial states): 0.04646494725\n";
    assert_totals(&against("m.sm", log, &[]), 1, 0);
}

#[test]
fn a_stated_error_bound_is_honoured_and_an_estimate_is_not() {
    let log = sample_text("simulation.log");
    assert_totals(&against("m.sm", &log, &[]), 7, 0);
    assert_totals(&against("m.sm", &log.replace("T=2 : 0.123", "T=2 : 0.133"), &[]), 6, 1);
    for (result, expected) in [
        ("0.04 (+/- 0.007; rel err 0.175)", "confirmed"),
        ("0.04 (+/- 0.006; rel err 0.15)", "refuted"),
        ("0.04 (+/- 0.007 estimated; rel err 0.175)", "refuted"),
        ("0.04 (+/- NaN with probability 0.99; rel err NaN)", "undecided"),
    ] {
        let log = format!("Model checking: P=? [ F<=1 \"full\" ]\nResult: {result}\n");
        assert_eq!(outcomes(&against("m.sm", &log, &["--const=N=2,r=0.5"])), expected, "{result}");
    }
    let at_once = "Simulating 2 properties:\n P=? [ F<=1 s=2 ]\n S=? [ s=2 ]\n\
                   Model constants: N=2,r=0.5\n\nResults:\n\
                   P=? [ F<=1 s=2 ] : 0.05 (+/- 0.01 with probability 0.99; rel err 0.2)\n\
                   S=? [ s=2 ] : Error: Simulator can only handle P or R properties.\n";
    assert_totals(&against("m.sm", at_once, &[]), 1, 0);
}

#[test]
fn storm_is_refuted_only_if_no_filter_gives_its_result() {
    // The model starts in s=0 or s=1, and ends in s=3.
    let reach = "P=? [true U<=1 (s = 3)]";
    let likely = "P>1/2 [true U<=1 (s = 3)]";
    for (formula, states, result, expected) in [
        (reach, "initial", "{0.2525804578, 0.693568287}", "confirmed"),
        (reach, "initial", "{0.693568287, 0.2525804578}", "confirmed"),
        (reach, "initial", "{0.2525804578, 0.69}", "refuted"),
        (reach, "'true'", "{0.2525804578, 0.693568287, 0.9502129316, 1}", "confirmed"),
        (reach, "'true'", "{0.2525804578, 0.693568287, 0.9, 1}", "refuted"),
        (reach, "'true'", "{0.2525804578, 1}", "undecided"),
        (reach, "'true'", "[0.2525804578, 1] (range)", "confirmed"),
        (reach, "'true'", "1", "undecided"),
        (reach, "'true'", "0.1", "refuted"),
        (reach, "'(s = 2)'", "0.9502129316", "confirmed"),
        (reach, "'((s > 2) ? false : (s = 2))'", "0.95", "refuted"),
        (reach, "initial", "0.2525804578", "undecided"),
        (reach, "initial", "0.9461487448", "undecided"),
        (reach, "initial", "0.5", "refuted"),
        (likely, "initial", "{true, false}", "confirmed"),
        (likely, "initial", "{true}", "refuted"),
        (likely, "'(s > 0)'", "{true}", "confirmed"),
        (likely, "'(s = 1)'", "true", "confirmed"),
        (likely, "'(s = 1)'", "1", "confirmed"),
        (likely, "'true'", "3", "undecided"),
        (likely, "'true'", "2", "refuted"),
        (
            "R[exp]=? [F (s = 3)]",
            "initial",
            "{11/6 (approx. 1.83), 5/6 (approx. 0.83)}",
            "confirmed",
        ),
    ] {
        let log = format!(
            "Model checking property \"1\": {formula} ...\nResult (for {states} states): {result}\n"
        );
        let run = against("multi.sm", &log, &[]);
        assert_eq!(outcomes(&run), expected, "{log}{}{}", run.stdout, run.stderr);
    }
}

#[test]
fn the_properties_file_tells_which_filter_storm_was_asked() {
    let log = "Model checking property \"best\": P=? [true U<=1 (s = 3)] ...\n\
               Result (for 'true' states): 1\n";
    for (filter, expected) in [("max", "confirmed"), ("min", "refuted")] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("\"best\": filter({filter}, P=? [ F<=1 s=3 ], true)"))
            .unwrap();
        assert_eq!(outcomes(&against("multi.sm", log, &[file.path().to_str().unwrap()])), expected);
    }
}
