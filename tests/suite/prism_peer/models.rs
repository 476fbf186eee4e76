//! Random models with at most 48 states, over the whole of PRISM's grammar for CTMCs.

use super::expressions::Writer;

const ACTIONS: [&str; 3] = ["a", "b", "c"];

/// Writes a model, and leaves its names in `writer` for the properties.
pub fn model(writer: &mut Writer) -> String {
    let mut parts = vec![writer.pick(&["ctmc", "stochastic"]).to_string()];
    parts.extend(constants(writer));
    let has_init_block = writer.one_in(4);
    let has_global = writer.one_in(2);
    writer.names.ints.extend(["x", "y", "z"].map(String::from));
    writer.names.bools.push("u".into());
    if has_global {
        parts.push("global g : bool;".into());
        writer.names.bools.push("g".into());
    }
    parts.extend(formulas(writer));
    parts.extend(modules(writer, has_init_block, has_global));
    if has_init_block {
        parts.push(format!("init x=1 & y+z=0 | x< y & ({}) endinit", writer.boolean(1)));
    }
    parts.push(format!("label \"low\" = {};", writer.boolean(2)));
    parts.push(format!("label \"high\" = {};", writer.boolean(1)));
    parts.push(rewards(writer, "\"cost\""));
    parts.push(rewards(writer, ""));
    if writer.one_in(2) {
        parts.extend(systems(writer));
    }
    writer.rng.shuffle(&mut parts);
    parts.join("\n") + "\n"
}

fn constants(writer: &mut Writer) -> Vec<String> {
    let mut lines = Vec::new();
    for name in ["K", "L"] {
        let head = writer.pick(&["const", "const int"]);
        lines.push(format!("{head} {name} = mod({},4);", writer.int(1)));
        writer.names.ints.push(name.into());
    }
    let head = writer.pick(&["const double", "rate", "prob"]);
    // In another constant, PRISM finds a double unequal to itself if it was written as an integer.
    lines.push(format!("{head} r = max(-3.0,min(3,{})); // r = 0;", writer.double(1)));
    writer.names.doubles.push("r".into());
    lines.push(format!("const bool B = {};", writer.boolean(1)));
    writer.names.bools.push("B".into());
    lines
}

/// Formulas have no parentheses of their own, so that expanding them as text would show.
fn formulas(writer: &mut Writer) -> Vec<String> {
    let number = writer.pick(&["x-K", "K+y", "u ? x : L", "min(x,y)-1", "-z"]);
    writer.names.ints.push("f".into());
    let truth = writer.boolean(1);
    writer.names.bools.push("h".into());
    vec![format!("formula f = {number};"), format!("formula h = {truth};")]
}

/// `m` and `n` are written out, and `o` is a copy of `n`.
fn modules(writer: &mut Writer, has_init_block: bool, has_global: bool) -> Vec<String> {
    let mut start = |values: &[&'static str]| if has_init_block { "" } else { writer.pick(values) };
    let x = start(&["", " init 1", " init mod(K,2)"]);
    let u = start(&["", " init true", " init !B"]);
    let y = start(&["", " init mod(K,2)"]);
    let first = commands(writer, &["x", "u"], &ACTIONS, has_global);
    let second = commands(writer, &["y"], &ACTIONS[..2], has_global);
    let mut renaming = vec!["y=z"];
    let choices = ["z=y", "K=L", "L=K", "x=y", "a=c", "b=a", "min=max", "floor=ceil", "pow=mod"];
    renaming.extend(choices.into_iter().filter(|_| writer.one_in(3)));
    writer.rng.shuffle(&mut renaming);
    vec![
        format!("module m\n  x : [-1..2-1]{x};\n  u : bool{u};\n{first}endmodule"),
        format!("module n\n  y : [0..1]{y};\n{second}endmodule"),
        format!("module o = n [{}] endmodule", renaming.join(", ")),
    ]
}

/// One command for each action, so that every action exists, and a few more.
fn commands(writer: &mut Writer, own: &[&str], actions: &[&str], has_global: bool) -> String {
    let mut names = actions.to_vec();
    names.extend([writer.pick(&["", "a"]), ""]);
    let mut text = String::new();
    for action in names {
        let mut targets = own.to_vec();
        if has_global && action.is_empty() {
            targets.push("g");
        }
        let updates = if writer.one_in(6) {
            update(writer, &targets)
        } else {
            writer
                .row(&[" + "], |writer| format!("{} : {}", rate(writer), update(writer, &targets)))
        };
        text += &format!("  [{action}] {} -> {updates};\n", writer.boolean(1));
    }
    text
}

/// Between 0 and 4. Those that may be 0 are whole, so that no chain is stiff.
fn rate(writer: &mut Writer) -> String {
    match writer.rng.u8(..6) {
        0 => format!("mod({},3)", writer.int(1)),
        1 => format!("1+mod({},5)/3", writer.int(1)),
        // PRISM would take a first `true` for the whole update.
        2 => format!("!!{} ? 2 : 0.3", writer.logic(0)),
        3 => writer.pick(&["log(5+x,3)", "(2+y)^0.7", "2^.5^2", "min(1,3)", "floor(1.5)"]).into(),
        _ => writer.pick(&["1", "2", "0.7", "3/2"]).into(),
    }
}

fn update(writer: &mut Writer, targets: &[&str]) -> String {
    let mut assignments = Vec::new();
    for target in targets {
        if writer.one_in(3) {
            continue;
        }
        let value = match *target {
            "x" => format!("mod({},3)-1", writer.int(1)),
            "y" => format!("mod({},2)", writer.int(1)),
            _ => writer.boolean(0),
        };
        assignments.push(format!("({target}'={value})"));
    }
    if assignments.is_empty() { "true".into() } else { assignments.join(" & ") }
}

fn rewards(writer: &mut Writer, name: &str) -> String {
    let mut text = format!("rewards {name}\n");
    for _ in 0..writer.rng.u8(1..5) {
        let action = writer.pick(&["", "", "[]", "[a]", "[b]", "[c]"]);
        text += &format!("  {action} {} : {};\n", writer.boolean(1), rate(writer));
    }
    text + "endrewards"
}

fn systems(writer: &mut Writer) -> Vec<String> {
    let mut modules = ["m", "n", "o"];
    writer.rng.shuffle(&mut modules);
    let [first, second, third] = modules.map(|module| process(writer, module));
    let inner = parallel(writer);
    let outer = parallel(writer);
    let pair = format!("{first} {inner} {second}");
    let block = |text: &str| format!("system {text} endsystem");
    match writer.rng.u8(..5) {
        0 => vec![block(&format!("{} {outer} {third}", process(writer, &format!("({pair})"))))],
        1 => vec![block(&format!("\"pair\" {pair}")), block(&format!("{third} {outer} \"pair\""))],
        2 => vec![block("\"free\" m ||| n ||| o"), block(&format!("\"all\" ({pair}) || {third}"))],
        // PRISM's grammar has neither `a || b ||| c` nor `a |[x]| b |[y]| c`.
        _ if (inner == "||" && outer == "|||") || (inner.contains('[') && outer.contains('[')) => {
            vec![block(&format!("{first} {inner} ({second} {outer} {third})"))]
        }
        _ => vec![block(&format!("{pair} {outer} {third}"))],
    }
}

fn parallel(writer: &mut Writer) -> &'static str {
    writer.pick(&["||", "||", "|||", "|||", "|[a]|", "|[b,c]|"])
}

fn process(writer: &mut Writer, operand: &str) -> String {
    let mut text = operand.to_string();
    while writer.one_in(3) {
        text += writer.pick(&["/{a}", "/{b,c}", "{a<-b}", "{a<-b,b<-a}", "{c<-a}", "{b<-d}"]);
    }
    text
}
