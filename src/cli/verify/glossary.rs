//! The meanings of the names that a property uses, and of those that their definitions use.
//!
//! Names are found in the text, so a reward structure may bring up a label of the same name. A row
//! too many misleads nobody, and no kind of formula can be overlooked.

use std::collections::{BTreeMap, VecDeque};

use hashbrown::HashMap;

use super::spelling::{code, file_name, is_identifier, is_letter, name};
use crate::basics::source::Span;
use crate::front::formats::Description;
use crate::front::inputs::Inputs;
use crate::front::model::expr::Type;
use crate::front::model::{Model, Scope};
use crate::front::syntax::{ast, one_line};

#[derive(Clone, PartialEq, Eq, Hash)]
enum Word {
    Name(String),
    Quoted(String),
    /// The name after `dta`.
    Automaton(String),
}

enum Meaning<'a> {
    Constant(&'a ast::Name),
    Variable,
    Formula(&'a ast::Expr),
    /// `None` if the model's format has no formulas for labels.
    Label(Option<&'a ast::Expr>),
    Property(&'a ast::Property),
    Automaton(&'a ast::Automaton),
}

pub struct Glossary<'a> {
    inputs: &'a Inputs,
    scope: &'a Scope<'a>,
    /// A word is taken out when it is explained.
    unexplained: HashMap<Word, Meaning<'a>>,
    waiting: VecDeque<Word>,
    /// As in `N=4`, by name.
    constants: BTreeMap<String, String>,
    pub rows: Vec<(&'static str, String)>,
}

impl<'a> Glossary<'a> {
    pub fn new(inputs: &'a Inputs, model: &'a Model, scope: &'a Scope<'a>) -> Glossary<'a> {
        Glossary {
            inputs,
            scope,
            unexplained: meanings(inputs, model),
            waiting: VecDeque::new(),
            constants: BTreeMap::new(),
            rows: Vec::new(),
        }
    }

    /// Explains these constants, and all that the formulas rest on. The formulas have no comments.
    pub fn look_up<'t>(
        &mut self,
        constants: impl Iterator<Item = &'t String>,
        formulas: [&str; 2],
    ) {
        self.waiting.extend(constants.cloned().map(Word::Name));
        for formula in formulas {
            self.waiting.extend(words(formula));
            self.await_odd_names(formula);
        }
        while let Some(word) = self.waiting.pop_front() {
            if let Some(meaning) = self.unexplained.remove(&word) {
                let (Word::Name(text) | Word::Quoted(text) | Word::Automaton(text)) = &word;
                self.explain(text, meaning);
            }
        }
    }

    pub fn constants(&self) -> String {
        self.constants.values().cloned().collect::<Vec<_>>().join(", ")
    }

    /// A property of a JANI file may use names that [`words`] would cut up.
    fn await_odd_names(&mut self, formula: &str) {
        let mut odd: Vec<&String> = Vec::new();
        for word in self.unexplained.keys() {
            match word {
                Word::Name(text) if !is_identifier(text) && formula.contains(text) => {
                    odd.push(text)
                }
                _ => {}
            }
        }
        odd.sort();
        self.waiting.extend(odd.into_iter().cloned().map(Word::Name));
    }

    fn explain(&mut self, text: &str, meaning: Meaning) {
        let quoted = code(&format!("\"{text}\""));
        let row = match meaning {
            Meaning::Constant(declared) => {
                self.constants.insert(text.into(), self.assignment(declared));
                return;
            }
            Meaning::Variable if is_identifier(text) => return,
            Meaning::Variable => ("variable", name(text)),
            Meaning::Formula(body) => ("formula", name(text) + &self.definition(&body.span)),
            Meaning::Label(Some(body)) => ("label", quoted + &self.definition(&body.span)),
            Meaning::Label(None) => ("label", quoted + IN_THE_MODEL),
            Meaning::Property(property) => {
                self.waiting.extend(words(&property.text));
                let origin = self.origin(&property.span);
                ("using", format!("{quoted}: {}{origin}", code(&property.text)))
            }
            Meaning::Automaton(automaton) => {
                ("automaton", name(text) + &self.origin(&automaton.name.span))
            }
        };
        self.rows.push(row);
    }

    /// The value that the constant has in the proof, however it came by it.
    fn assignment(&self, constant: &ast::Name) -> String {
        let kind = ast::Kind::Name(constant.text.clone());
        let resolved = self.scope.resolve(&ast::Expr { kind, span: constant.span.clone() });
        let value = resolved.and_then(|expr| {
            let value = expr.constant_value("a constant")?;
            let is_boolean = expr.value_type() == Type::Bool;
            Ok(if is_boolean { (!value.is_zero()).to_string() } else { value.to_string() })
        });
        match value {
            Ok(value) => format!("{}={value}", name(&constant.text)),
            Err(_) => format!("{} has no value", name(&constant.text)),
        }
    }

    /// As in ` = up=0`. The words of the body are explained in their turn.
    fn definition(&mut self, body: &Span) -> String {
        if self.is_in_model(body) && matches!(self.inputs.model, Description::Jani(_)) {
            return IN_THE_MODEL.into();
        }
        let text = one_line(body.text());
        self.waiting.extend(words(&text));
        format!(" = {}{}", code(&text), self.origin(body))
    }

    fn is_in_model(&self, span: &Span) -> bool {
        self.inputs.model_sources.iter().any(|file| file.is(&span.source))
    }

    /// Names the file, unless it is the model: `--model` does not vouch for any other.
    fn origin(&self, span: &Span) -> String {
        if self.is_in_model(span) {
            return String::new();
        }
        format!(", from {}", file_name(&span.source))
    }
}

const IN_THE_MODEL: &str = ", as the model defines it";

/// All that a word can mean. A later entry wins, as a label does over a property of its name.
fn meanings<'a>(inputs: &'a Inputs, model: &'a Model) -> HashMap<Word, Meaning<'a>> {
    let mut meanings = HashMap::new();
    for property in &inputs.properties.properties {
        if let Some(name) = &property.name
            && !matches!(name.as_str(), "init" | "deadlock")
        {
            meanings.insert(Word::Quoted(name.clone()), Meaning::Property(property));
        }
    }
    for automaton in &inputs.automata {
        meanings
            .insert(Word::Automaton(automaton.name.text.clone()), Meaning::Automaton(automaton));
    }
    for variable in &model.variables {
        meanings.insert(Word::Name(variable.name.clone()), Meaning::Variable);
    }
    for (name, _) in &model.labels {
        meanings.insert(Word::Quoted(name.clone()), Meaning::Label(None));
    }
    for part in inputs.model.declarations().into_iter().chain([&inputs.properties.declarations]) {
        for ast::Constant { name, .. } in &part.constants {
            meanings.insert(Word::Name(name.text.clone()), Meaning::Constant(name));
        }
        for (name, body) in &part.formulas {
            meanings.insert(Word::Name(name.text.clone()), Meaning::Formula(body));
        }
        for (name, body) in &part.labels {
            meanings.insert(Word::Quoted(name.text.clone()), Meaning::Label(Some(body)));
        }
    }
    meanings
}

/// The names in a formula that has no comments. Keywords are among them, and have no meaning.
fn words(mut text: &str) -> Vec<Word> {
    let mut words = Vec::new();
    while let Some(first) = text.chars().next() {
        let mut length = first.len_utf8();
        if let Some(rest) = text.strip_prefix('"') {
            let quoted = rest.split('"').next().unwrap_or(rest);
            words.push(Word::Quoted(quoted.into()));
            length = text.len().min(quoted.len() + 2);
        } else if first.is_ascii_digit() {
            length = text.len() - after_number(text).len();
        } else if is_letter(first) {
            length = text.find(|c| !is_letter(c)).unwrap_or(text.len());
            if matches!(words.last(), Some(Word::Name(last)) if last == "dta") {
                words.push(Word::Automaton(text[..length].into()));
            }
            words.push(Word::Name(text[..length].into()));
        }
        text = &text[length..];
    }
    words
}

/// A name may follow a number with no space, as in `F<=1e3up`.
fn after_number(text: &str) -> &str {
    let is_digit = |c: char| c.is_ascii_digit();
    let rest = text.trim_start_matches(is_digit);
    let Some(exponent) = rest.strip_prefix(['e', 'E']) else { return rest };
    let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    if digits.starts_with(is_digit) { digits.trim_start_matches(is_digit) } else { rest }
}
