//! Tables, plots and completions.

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
fn completions_know_the_flags() {
    assert!(run(&["completions", "bash"]).stdout.contains("--against"));
}
