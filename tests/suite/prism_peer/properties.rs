//! Random properties over the names of a model from [`super::models`].
//!
//! Thresholds are odd decimals, so that PRISM's rounding decides no tie.

use super::expressions::Writer;

/// A properties file. The first five properties read back the labels and the rewards.
pub fn properties(writer: &mut Writer) -> String {
    let mut entries = vec![
        "(\"low\" ? 1 : 0) + (\"high\" ? 2 : 0) + (\"init\" ? 4 : 0) + (\"deadlock\" ? 8 : 0);"
            .into(),
        "R=? [ I=0 ];".into(),
        "R{2}=? [ I=0 ];".into(),
        "R{1}=? [ C<=0.1 ];".into(),
        "R{2}=? [ C<=0.1 ];".into(),
        format!("{};", writer.double(2)),
        "const double T = 0.25;".into(),
        format!("label \"own\" = {};", writer.boolean(1)),
        format!("\"named\": {};", writer.boolean(2)),
    ];
    writer.names.bools.extend(["\"low\"", "\"own\"", "\"init\"", "\"named\""].map(String::from));
    entries.push(value(writer) + writer.pick(&["", ";", ";;"]));
    entries.push(format!("\"last\": {}", filter(writer)));
    entries.join("\n") + "\n"
}

fn value(writer: &mut Writer) -> String {
    let operator = match writer.rng.u8(..8) {
        0 => format!("S=? [ {} ]", state_formula(writer, 1)),
        1..4 => reward(writer, "=?", 1),
        _ => format!("{}=? [ {} ]", writer.pick(&["P", "P", "Pmin", "P max"]), path(writer, 1)),
    };
    format!("{}{operator}{}", writer.pick(&["", "", "1-", "2*"]), writer.pick(&["", "", "/2+x"]))
}

fn reward(writer: &mut Writer, question: &str, depth: u32) -> String {
    let structure = writer.pick(&["", "{\"cost\"}", "{2}", "{3-2}"]);
    let body = match writer.rng.u8(..6) {
        0 => format!("C<={}", time(writer)),
        1 => format!("I={}", time(writer)),
        2 => "S".into(),
        3 => "C".into(),
        _ => format!("F {}", state_formula(writer, depth)),
    };
    format!("R{structure}{question} [ {body} ]")
}

fn time(writer: &mut Writer) -> &'static str {
    writer.pick(&["0.5", "T", "1-T", "T*2", "2.0^-1^3", "(T+T)", "K>1 ? T : 0.75", "min(T,1)"])
}

fn bound(writer: &mut Writer) -> String {
    match writer.rng.u8(..6) {
        0 | 1 => format!("{}{}", writer.pick(&["<=", "<", ">=", ">", "="]), time(writer)),
        2 => format!("[{},1]", time(writer)),
        3 => format!("<={}", time(writer)),
        _ => String::new(),
    }
}

fn path(writer: &mut Writer, depth: u32) -> String {
    let bound = bound(writer);
    let right = state_formula(writer, depth);
    // After a bound, PRISM takes a minus for subtraction, and some brackets for a call.
    let right = if right.starts_with(['-', '(']) { format!("true & {right}") } else { right };
    match writer.pick(&["X", "F", "G", "U", "U", "W", "R"]) {
        "X" => format!("X {right}"),
        operator @ ("F" | "G") => format!("{operator}{bound} {right}"),
        operator => format!("{} {operator}{bound} {right}", state_formula(writer, 0)),
    }
}

fn state_formula(writer: &mut Writer, depth: u32) -> String {
    if depth == 0 || writer.one_in(2) {
        return writer.boolean(1);
    }
    let threshold = writer.pick(&[">0.3719", "<=1-0.3719", ">=T+0.0137", "<B ? 0.1371 : 0.7913"]);
    let operator = match writer.rng.u8(..6) {
        0 => format!("S{threshold} [ {} ]", writer.boolean(0)),
        1 => reward(writer, threshold, 0),
        2 => {
            let quantifier = writer.pick(&["E", "A"]);
            format!("{quantifier} [ {} {} ]", writer.pick(&["F", "G", "X", "u U"]), writer.logic(0))
        }
        _ => format!("P{threshold} [ {} ]", path(writer, 0)),
    };
    let joint = writer.pick(&["&", "|", "=>", "<=>"]);
    format!("{}{operator} {joint} {}", writer.pick(&["", "!"]), writer.logic(0))
}

fn filter(writer: &mut Writer) -> String {
    let states = writer.pick(&["", ", \"init\"", ", \"init\" | \"low\"", ", x>0 => u | \"init\""]);
    match writer.rng.u8(..6) {
        0 | 1 => {
            let kind = writer.pick(&["count", "forall", "exists", "&", "|", "first"]);
            format!("filter({kind}, {}{states})", state_formula(writer, 1))
        }
        2 => format!(
            "filter({}, 0.5*({}){states})",
            writer.pick(&["argmin", "argmax"]),
            writer.int(1)
        ),
        3 => {
            let extreme = writer.pick(&["min", "max"]);
            format!("P=? [ {} {{\"init\"}}{{{extreme}}} ]", path(writer, 0))
        }
        _ => {
            let kind = writer.pick(&["min", "max", "sum", "+", "avg", "first"]);
            format!("filter({kind}, {}{states})", writer.double(1))
        }
    }
}
