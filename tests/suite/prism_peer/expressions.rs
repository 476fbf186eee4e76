//! Random expressions, with parentheses only where the types need them.
//!
//! The operands of one kind of operator stand in a row, so the generator has no view of how they
//! group. Divisors are powers of two, which keeps PRISM's doubles exact and comparisons alike.

use fastrand::Rng;

/// The names that an expression may use, by type.
#[derive(Clone, Default)]
pub struct Names {
    pub ints: Vec<String>,
    pub doubles: Vec<String>,
    pub bools: Vec<String>,
}

pub struct Writer {
    pub rng: Rng,
    pub names: Names,
}

impl Writer {
    pub fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.rng.usize(..choices.len())]
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    /// Mostly one of `names`, and else one of `literals`.
    fn leaf(&mut self, names: Vec<String>, literals: &[&str]) -> String {
        match self.rng.choice(names) {
            Some(name) if !self.one_in(4) => name,
            _ => self.pick(literals).into(),
        }
    }

    /// One to three operands, with any of `operators` between them.
    pub fn row(
        &mut self,
        operators: &[&str],
        mut operand: impl FnMut(&mut Writer) -> String,
    ) -> String {
        let mut text = operand(self);
        for _ in 0..self.rng.usize(..3) {
            let operator = self.pick(operators);
            text = format!("{text}{operator}{}", operand(self));
        }
        text
    }

    fn call(&mut self, functions: &[&str], arguments: &[String]) -> String {
        let function = self.pick(functions);
        let arguments = arguments.join(",");
        if self.one_in(6) {
            format!("func({function},{arguments})")
        } else {
            format!("{function}({arguments})")
        }
    }

    /// `value`, or sometimes a chain of `? :` over several.
    fn cases(&mut self, depth: u32, value: fn(&mut Writer, u32) -> String) -> String {
        let mut text = String::new();
        while depth > 0 && self.one_in(6) {
            text += &format!("{} ? {} : ", self.logic(depth - 1), value(self, depth - 1));
        }
        text + &value(self, depth)
    }

    pub fn int(&mut self, depth: u32) -> String {
        self.cases(depth, Writer::int_row)
    }

    pub fn double(&mut self, depth: u32) -> String {
        self.cases(depth, Writer::double_row)
    }

    pub fn boolean(&mut self, depth: u32) -> String {
        self.cases(depth, Writer::logic)
    }

    fn int_row(&mut self, depth: u32) -> String {
        self.row(&["+", "-", "*", " - "], |writer| writer.int_operand(depth))
    }

    fn int_operand(&mut self, depth: u32) -> String {
        let sign = self.pick(&["", "", "", "", "-", "--"]);
        let operand = match self.rng.u8(..16) {
            0 if depth > 0 => format!("({})", self.int(depth - 1)),
            1 if depth > 0 => {
                let arguments: Vec<_> =
                    (0..self.rng.u8(1..4)).map(|_| self.int(depth - 1)).collect();
                self.call(&["min", "max"], &arguments)
            }
            2 if depth > 0 => {
                let argument = self.double(depth - 1);
                self.call(&["floor", "ceil", "round"], &[argument])
            }
            3 if depth > 0 => {
                let arguments = [self.int(depth - 1), self.pick(&["1", "2"]).into()];
                self.call(&["mod", "pow"], &arguments)
            }
            4 | 5 => {
                let base = self.leaf(self.names.ints.clone(), &["2", "3"]);
                base + self.pick(&["^2", "^1^2", "^0^2", "^2^0", "^2^1^3", "^--2"])
            }
            _ => self.leaf(self.names.ints.clone(), &["0", "1", "2", "3"]),
        };
        format!("{sign}{operand}")
    }

    fn double_row(&mut self, depth: u32) -> String {
        self.row(&["+", "-", "*"], |writer| {
            let divisor = writer.pick(&["", "", "", "/2", "/-4", "/.5", "/2/2", "/2^2", "/2.0^-1"]);
            writer.double_operand(depth) + divisor
        })
    }

    fn double_operand(&mut self, depth: u32) -> String {
        match self.rng.u8(..10) {
            0 if depth > 0 => format!("-({})", self.double(depth - 1)),
            1 if depth > 0 => {
                let arguments = [self.double(depth - 1), self.int(depth - 1)];
                self.call(&["min", "max"], &arguments)
            }
            0..6 => self.int_operand(depth),
            _ => self.leaf(self.names.doubles.clone(), &["0.5", ".25", "15e-1", "0.2E+1", "03"]),
        }
    }

    /// A row of Boolean operators.
    pub fn logic(&mut self, depth: u32) -> String {
        self.row(&[" & ", "&", " | ", "|", " => ", "=>", " <=> "], |writer| {
            let negations = writer.pick(&["", "", "", "!", "!!"]);
            format!("{negations}{}", writer.comparison(depth))
        })
    }

    fn comparison(&mut self, depth: u32) -> String {
        match self.rng.u8(..8) {
            0 | 1 => self.row(&["=", "!="], |writer| writer.truth(depth)),
            2 => self.leaf(self.names.bools.clone(), &["true", "false"]),
            3 => {
                let left = self.double_row(depth.saturating_sub(1));
                // To PRISM the double -0.0 is not equal to 0.0. Adding 1 to both sides mends that.
                let operator = self.pick(&["+1=1+", "+1!=1+", "<=", ">"]);
                left + operator + &self.double_operand(0)
            }
            _ => {
                let left = self.leaf(self.names.ints.clone(), &["1"]);
                // PRISM would take `<-` for the sign of renaming.
                left + self.pick(&["=", "!=", "< ", "<=", ">=", ">"]) + &self.int_row(0)
            }
        }
    }

    /// A Boolean that binds tighter than `=`.
    fn truth(&mut self, depth: u32) -> String {
        match self.rng.u8(..4) {
            0 if depth > 0 => format!("({})", self.boolean(depth - 1)),
            1 => self.int_operand(0) + self.pick(&["< ", ">="]) + &self.int_operand(0),
            _ => self.leaf(self.names.bools.clone(), &["true", "false"]),
        }
    }
}
