//! UMB, and the other files that come in archives.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use lindemann::{Options, Study};

use crate::common::{assert_value, check_with, run};
use crate::formats::{exact, peer_sample};

type Files = BTreeMap<String, Vec<u8>>;

/// The files of the UMB archive that PRISM wrote for shop.sm.
fn shop_files() -> Files {
    let file = std::fs::File::open(peer_sample("prism-shop.umb")).unwrap();
    let mut files = Files::new();
    for entry in tar::Archive::new(flate2::read::GzDecoder::new(file)).entries().unwrap() {
        let mut entry = entry.unwrap();
        let name = entry.path().unwrap().display().to_string();
        entry.read_to_end(files.entry(name).or_default()).unwrap();
    }
    files
}

fn archive(files: &Files) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, contents) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(contents.len() as u64);
        builder.append_data(&mut header, name, contents.as_slice()).unwrap();
    }
    builder.into_inner().unwrap()
}

fn open(bytes: &[u8]) -> Result<Study, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("m.umb");
    std::fs::write(&path, bytes).unwrap();
    Study::open(path).map_err(|error| error.to_string())
}

fn edit_index(files: &mut Files, old: &str, new: &str) {
    let index: serde_json::Value = serde_json::from_slice(&files["index.json"]).unwrap();
    let text = index.to_string();
    assert!(text.contains(old), "{old}");
    files.insert("index.json".into(), text.replacen(old, new, 1).into());
}

fn sample(name: &str) -> Study {
    Study::open(peer_sample(name)).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn what_prism_and_storm_write_is_the_model_that_they_were_given() {
    let shop = sample("shop.sm");
    let properties = [
        "T=? [ F \"full\" ]",
        "S=? [ !ok & s=2 ]",
        "R{\"served\"}=? [ F \"deadlock\" ]",
        "R{\"size\"}=? [ F !ok ]",
    ];
    for property in properties {
        let expected = exact(&shop, property);
        assert_eq!(exact(&sample("prism-shop-exact.umb"), property), expected, "{property}");
        for name in ["prism-shop.umb", "storm-shop.umb"] {
            assert_value(&check_with(&sample(name), property, &Options::default()), &expected);
        }
    }
    let property = "R{\"size\"}=? [ F \"full\" ]";
    let from_archive = check_with(&sample("archive.drn.xz"), property, &Options::default());
    assert_value(&from_archive, &exact(&shop, property));
}

#[test]
fn a_umb_file_keeps_the_action_and_reward_of_each_transition() {
    let fork = sample("prism-fork-exact.umb");
    assert_eq!(fork.info(&Options::default()).unwrap().actions, ["back", "go"]);
    let original = Study::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/fork.sm"));
    let property = "R{\"r\"}=? [ F s=1 | b ]";
    assert_eq!(exact(&fork, property), exact(&original.unwrap(), property));
}

#[test]
fn a_double_means_its_shortest_decimal() {
    assert_eq!(exact(&sample("prism-shop.umb"), "T=? [ F s=1 ]"), "1/2");
    let mut files = shop_files();
    files.get_mut("state-to-exit-rate.bin").unwrap()[..8].copy_from_slice(&0.1f64.to_le_bytes());
    assert_eq!(exact(&open(&archive(&files)).unwrap(), "T=? [ F s=1 ]"), "10");
}

#[test]
fn a_variable_may_have_a_sign_and_an_offset() {
    let mut files = shop_files();
    edit_index(
        &mut files,
        r#""type":{"type":"uint","size":2}"#,
        r#""offset":10,"type":{"type":"int","size":2}"#,
    );
    // The bits of 2 are those of -2.
    assert_eq!(exact(&open(&archive(&files)).unwrap(), "S=? [ s=8 ]"), "1");
}

#[test]
fn a_certificate_holds_a_umb_model() {
    let folder = tempfile::tempdir().unwrap();
    let certificate = folder.path().join("proof.json").display().to_string();
    let model = peer_sample("prism-shop-exact.umb");
    let property = "R{\"served\"}=? [ C<=1 ]";
    assert_eq!(run(&["check", &model, "-p", property, "--certificate", &certificate]).code, 0);
    assert_eq!(run(&["verify", &certificate, "--model", &model]).code, 0);
    assert_eq!(run(&["verify", &certificate, "--model", &peer_sample("prism-shop.umb")]).code, 1);
    assert_eq!(run(&["verify", &peer_sample("prism-shop.json")]).code, 0);
}

#[test]
fn a_umb_file_that_is_no_whole_ctmc_is_refused() {
    let refusal = |files: &Files| open(&archive(files)).err().expect("it was read");
    for (old, new, expected) in [
        ("\"stochastic\"", "\"discrete\"", "only CTMCs"),
        ("\"#players\":0", "\"#players\":1", "only CTMCs"),
        ("\"format-version\":1", "\"format-version\":2", "only version 1"),
        ("\"#branches\":6", "\"#branches\":18446744073709551615", "offsets"),
        ("\"#states\":4", "\"#states\":4000000000", "too short"),
        ("\"double\"", "\"double-interval\"", "not supported"),
        ("\"alias\":\"never\"", "\"alias\":\"full\"", "twice"),
    ] {
        let mut files = shop_files();
        edit_index(&mut files, old, new);
        assert!(refusal(&files).contains(expected), "{}", refusal(&files));
    }
    for (name, start, expected) in [
        ("branch-to-target.bin", 4u64.to_le_bytes(), "4 is not less than 4"),
        ("branch-to-probability.bin", 0.5f64.to_le_bytes(), "add up to 0.5"),
        ("state-to-exit-rate.bin", (-1f64).to_le_bytes(), "negative"),
        ("state-to-exit-rate.bin", f64::NAN.to_le_bytes(), "out of range"),
        ("annotations/rewards/size/states/values.bin", f64::INFINITY.to_le_bytes(), "finite"),
    ] {
        let mut files = shop_files();
        files.get_mut(name).unwrap()[..8].copy_from_slice(&start);
        assert!(refusal(&files).contains(expected), "{}", refusal(&files));
        files.remove(name);
        assert!(refusal(&files).contains("lacks this file"), "{}", refusal(&files));
    }
    let whole = archive(&shop_files());
    for end in (512..whole.len() - 512).step_by(512) {
        assert!(open(&whole[..end]).is_err(), "{end}");
    }
}

#[test]
fn a_damaged_umb_file_causes_no_panic() {
    let whole = shop_files();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let mut files = whole.clone();
        let contents = files.values_mut().nth(rng.usize(..whole.len())).unwrap();
        let position = rng.usize(..contents.len());
        contents[position] = rng.u8(..);
        let index = files.get_mut("index.json").unwrap();
        let digits: Vec<usize> =
            (0..index.len()).filter(|at| index[*at].is_ascii_digit()).collect();
        index[digits[rng.usize(..digits.len())]] = rng.u8(b'0'..=b'9');
        if let Ok(study) = open(&archive(&files)) {
            let _either_way = study.info(&Options::default());
        }
    }
}

#[test]
fn an_archive_of_several_other_files_is_refused() {
    let files = Files::from([("a.drn".into(), vec![b'@']), ("b.drn".into(), vec![b'@'])]);
    assert!(open(&archive(&files)).err().unwrap().contains("holds 2 files"));
}
