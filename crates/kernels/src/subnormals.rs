//! Flushing subnormal numbers to zero.
//!
//! A carry that decays through a zero region ends up subnormal and, for q > ½, stays there. Some
//! processors then take a hundred times longer per operation.
#![allow(unsafe_code)]

/// Runs `work` with results below 2.2e-308 rounded to zero, then restores the thread's mode.
pub fn flushing_subnormals<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(mode::Mode);
    impl Drop for Restore {
        fn drop(&mut self) {
            mode::set(self.0);
        }
    }
    let restore = Restore(mode::get());
    mode::set(restore.0 | mode::FLUSH);
    work()
}

#[cfg(target_arch = "x86_64")]
mod mode {
    use std::arch::asm;

    pub type Mode = u32;
    /// MXCSR's flush-to-zero and denormals-are-zero bits.
    pub const FLUSH: Mode = 0x8040;

    pub fn get() -> Mode {
        let mut mode = 0;
        // SAFETY: stores four bytes to a local of that size.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut mode, options(nostack)) };
        mode
    }

    pub fn set(mode: Mode) {
        // SAFETY: only the flush bits differ from a mode read above. The compiler assumes they are
        // clear, so a subnormal may be kept or flushed; no index or pointer depends on which.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const mode, options(nostack)) };
    }
}

/// Other processors in use for this work, such as 64-bit Arm, handle subnormals at full speed.
#[cfg(not(target_arch = "x86_64"))]
mod mode {
    pub type Mode = u32;
    pub const FLUSH: Mode = 0;

    pub fn get() -> Mode {
        0
    }

    pub fn set(_: Mode) {}
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use std::hint::black_box;

    #[test]
    fn flushes_only_inside_the_call() {
        let halve = || black_box(black_box(f64::MIN_POSITIVE) / 2.0).to_bits();
        assert_eq!(super::flushing_subnormals(halve), 0);
        assert_ne!(halve(), 0);
    }
}
