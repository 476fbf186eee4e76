//! The program as a process: exit codes, streams, and being cut short.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::common::*;

const REPAIR: [&str; 3] = ["check", "models/repair.sm", "--const=N=3"];

fn repair(more: &[&str]) -> Run {
    run(&[&REPAIR, more].concat())
}

fn press_ctrl_c(child: &Child) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
}

/// The names of the files in a folder, hidden ones too, with their texts.
fn contents(folder: &Path) -> Vec<(String, String)> {
    let file = |entry: std::fs::DirEntry| {
        (
            entry.file_name().into_string().unwrap(),
            std::fs::read_to_string(entry.path()).unwrap_or_default(),
        )
    };
    folder.read_dir().unwrap().map(Result::unwrap).map(file).collect()
}

#[test]
fn exit_codes_tell_the_outcome() {
    for (arguments, code) in [
        (&["-p", "P>0.5 [ F<=1 up=0 ]"][..], 0),
        (&["-p", "P<0.5 [ F<=1 up=0 ]", "--assert"], 0),
        (&["-p", "P>0.5 [ F<=1 up=0 ]", "--assert"], 1),
        (&["-p", "P=? [ F up=0 || F up=9 ]", "--assert"], 1),
        (&["-p", "P=? [ F<=1 up=0 ]", "--time-limit", "0"], 3),
        (&["-p", "P=? [ F"], 2),
        (&["-p", "true", "--const", "M=1"], 2),
        (&["-p", "true", "--digits", "99999999"], 2),
        (&["-p", "S=? [ up=0 ]", "--max-states", "3"], 2),
        (&["-p", "((((true))))", "--limit", "nesting=3"], 2),
        (&["-p", "true", "--limit", "file-size=100"], 2),
        (&["missing.csl"], 2),
        (&[], 2),
    ] {
        let run = repair(arguments);
        assert_eq!(
            (run.code, run.stdout.is_empty(), run.stderr.is_empty()),
            (code, code == 2, code != 2),
            "{arguments:?}: {}",
            run.stderr
        );
    }
}

#[test]
fn json_has_the_promised_keys_and_a_bad_property_stops_no_other() {
    let run = repair(&[
        "models/repair.csl",
        "--const=T=5",
        "--json",
        "-p",
        "outage",
        "-p",
        "P=? [ G F up=0 ]",
        "-p",
        "available",
    ]);
    let answers = run.answers();
    assert_eq!((run.code, answers.len(), run.stderr.contains("LTL")), (2, 2, true));
    let keys: Vec<&String> = answers[0].as_object().unwrap().keys().collect();
    let promised = [
        "property",
        "name",
        "constants",
        "states",
        "transitions",
        "verdict",
        "lower",
        "upper",
        "exact",
        "method",
        "seconds",
        "reason",
    ];
    assert!(promised.iter().all(|key| keys.contains(&&key.to_string())), "{keys:?}");
    assert_eq!(
        (&answers[0]["verdict"], &answers[0]["constants"]["T"], &answers[1]["name"]),
        (&Value::Null, &"5".into(), &"available".into())
    );
}

#[test]
fn a_sweep_gives_in_order_what_its_points_give_alone() {
    let properties = [
        "P=? [ F<=T \"down\" ]",
        "P>0.001 [ up>0 U[T,T+3] up=1 ]",
        "R{\"output\"}=? [ C<=T ]",
        "R=? [ I=2*T ]",
    ];
    let check = |constants: &str, threads| {
        let mut arguments = vec![
            "check",
            "models/repair.sm",
            "models/repair.csl",
            "--json",
            "--const",
            constants,
            "--threads",
            threads,
        ];
        arguments.extend(properties.iter().flat_map(|property| ["-p", property]));
        run(&arguments).answers()
    };
    let swept = check("T=0:4000:8000,0.5,N=2:3", "3");
    let alone = ["0", "4000", "8000", "0.5"]
        .iter()
        .flat_map(|time| [2, 3].map(|size| check(&format!("T={time},N={size}"), "1")))
        .flatten();
    assert_eq!(swept.len(), 32);
    for (swept, alone) in swept.iter().zip(alone) {
        let end = |answer: &Value, key| number(answer[key].as_str().unwrap());
        assert!(
            ["property", "constants", "verdict"].iter().all(|key| swept[key] == alone[key]),
            "{swept} {alone}"
        );
        assert!(
            end(swept, "lower") <= end(&alone, "upper")
                && end(&alone, "lower") <= end(swept, "upper"),
            "{swept} {alone}"
        );
    }
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let arguments = ["models/repair.csl", "--const=T=1:5000", "-p", "outage"];
    let mut child = program()
        .args(REPAIR)
        .args(arguments)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr.len()), (Some(3), 0));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_reported() {
    let output = program()
        .args(REPAIR)
        .args(["-p", "true"])
        .stdout(std::fs::File::create("/dev/full").unwrap())
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write"));
}

#[cfg(unix)]
#[test]
fn ctrl_c_prints_what_is_known() {
    let arguments = [
        "check",
        "models/repair.sm",
        "--const=N=2000",
        "--threads=1",
        "--json",
        "--digits=300",
        "-p",
        "true",
        "-p",
        "P=? [ F[1e6,1e6] up>9 ]",
    ];
    let mut child = program().args(arguments).stdout(Stdio::piped()).spawn().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap())
        .lines()
        .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    assert_eq!(answers.next().unwrap()["verdict"], "true");
    press_ctrl_c(&child);
    let cut = answers.next().unwrap();
    assert_eq!([&cut["verdict"], &cut["reason"], &cut["upper"]], ["unknown", "interrupted", "1"]);
    assert_eq!(child.wait().unwrap().code(), Some(3));
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_that_does_not_fit_leaves_the_folder_as_it_was() {
    let export = ["export", "models/repair.sm", "--const=N=100", "--to"];
    let outage = ["check", "models/repair.sm", "models/repair.csl", "-p", "outage"];
    // In 4,096 bytes there is room for each companion of the .tra file, but not for itself.
    for (command, name, blocks) in [
        (export.to_vec(), "m.tra", 8),
        (export.to_vec(), "m.drn", 8),
        (export.to_vec(), "m.pexp.gz", 1),
        ([&outage[..], &["--const=N=2,T=1", "--certificate"]].concat(), "proof.json", 1),
        ([&outage[..], &["--const=N=2,T=1:9", "--csv", "--plot"]].concat(), "plot.svg", 1),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        std::fs::write(&path, "old").unwrap();
        let limited = run_limited(
            &format!("-f {blocks}"),
            &[&command[..], &[path.to_str().unwrap()]].concat(),
        );
        assert!(
            limited.code == 2 && limited.stderr.contains(&format!("{name}: it would be larger")),
            "{}",
            limited.stderr
        );
        assert_eq!(contents(folder.path()), [(name.into(), "old".into())]);

        std::fs::remove_file(&path).unwrap();
        std::os::unix::fs::symlink("/dev/full", &path).unwrap();
        let full = run(&[&command[..], &[path.to_str().unwrap()]].concat());
        assert!(full.code == 2 && full.stderr.contains("No space left"), "{}", full.stderr);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1, "{name}");
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_during_an_export_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    // The transitions come last, and a pipe that nobody empties holds the export there.
    let pipe = folder.path().join("m.tra");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut child = program()
        .args(["export", "models/repair.sm", "--const=N=20000", "--to"])
        .arg(&pipe)
        .spawn()
        .unwrap();
    let _reader = std::fs::File::open(&pipe).unwrap();
    assert!(folder.path().read_dir().unwrap().count() > 2);
    press_ctrl_c(&child);
    assert_eq!(
        (child.wait().unwrap().code(), folder.path().read_dir().unwrap().count()),
        (Some(130), 1)
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_during_a_sweep_leaves_whole_rows_certificates_and_plot() {
    let folder = tempfile::tempdir().unwrap();
    let [proofs, plot] = ["proofs", "plot.svg"].map(|name| folder.path().join(name));
    let mut command = program();
    command.args(REPAIR).args(["models/repair.csl", "-p", "outage", "--const=T=1:3000", "--csv"]);
    command
        .arg("--certificate")
        .arg(&proofs)
        .arg("--plot")
        .arg(&plot)
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    let mut rows = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(rows.nth(2).is_some());
    press_ctrl_c(&child);
    assert_eq!(rows.count(), 2998);
    assert_eq!(child.wait().unwrap().code(), Some(3));
    assert!(contents(&proofs).iter().all(|(name, _)| name.ends_with("-outage.json")));
    assert_eq!(
        (run(&["verify", proofs.to_str().unwrap()]).code, contents(folder.path()).len()),
        (0, 2)
    );
    assert!(std::fs::read_to_string(plot).unwrap().trim_end().ends_with("</svg>"));
}
