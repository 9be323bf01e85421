//! The command line that repeats a run.

/// This process's own.
pub fn this_one() -> String {
    repeating(std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()))
}

/// Leaves out where the results went, since a repeat must not overwrite them.
fn repeating(mut words: impl Iterator<Item = String>) -> String {
    let (mut line, mut options_ended) = (String::from("disco"), false);
    while let Some(word) = words.next() {
        match word.as_str() {
            "--out" if !options_ended => drop(words.next()),
            word if !options_ended && (word.starts_with("--out=") || word == "--force") => {}
            word => {
                let plain = |c: char| c.is_ascii_alphanumeric() || "-_./=,:+%".contains(c);
                options_ended |= word == "--";
                line += &if !word.is_empty() && word.chars().all(plain) {
                    format!(" {word}")
                } else {
                    format!(" '{}'", word.replace('\'', r"'\''"))
                };
            }
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_stay_words_and_the_folder_is_left_out() {
        let words = ["sim", "--out", "x", "--force", "--out=y", "--seed", "2", "--", "it's $(a) b"];
        assert_eq!(repeating(words.into_iter().map(String::from)), r"disco sim --seed 2 -- 'it'\''s $(a) b'");
    }
}
