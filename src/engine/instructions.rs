//! The choice of vector instructions, at run time.

/// Instructions that this processor has. Only [`InstructionSet::available`] makes one, and the
/// kernel's `unsafe` code relies on that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct InstructionSet(Level);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl InstructionSet {
    /// Those of this processor, the best last.
    pub fn available() -> Vec<InstructionSet> {
        let levels = [
            (Level::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Level::Avx2, is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")),
            #[cfg(target_arch = "x86_64")]
            (Level::Avx512, is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("fma")),
        ];
        levels
            .into_iter()
            .filter(|(_, present)| *present)
            .map(|(level, _)| InstructionSet(level))
            .collect()
    }

    pub fn best() -> InstructionSet {
        InstructionSet::available().pop().unwrap_or(InstructionSet(Level::Portable))
    }

    pub fn level(self) -> Level {
        self.0
    }
}
