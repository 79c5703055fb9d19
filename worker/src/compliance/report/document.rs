//! A report's layout, which is written either as a page or as text for a terminal.

use std::fmt;

use super::field::Field;
use crate::{
    compliance::{
        html::{self, Element, element},
        table::Table,
    },
    domain::text::Printable,
};

/// A report as people read it.
pub struct Document {
    /// The name at the head of the page.
    pub letterhead: Option<String>,
    pub title: &'static str,
    pub subtitle: String,
    /// The few facts that stand above everything else.
    pub key_facts: Vec<Line>,
    pub parts: Vec<Part>,
    /// Whether the tables need paper in landscape.
    pub is_wide: bool,
}

/// A section with its heading.
pub struct Part {
    /// The letter of the field that the section gives.
    letter: Option<char>,
    title: &'static str,
    blocks: Vec<Block>,
}

enum Block {
    Lines(Vec<Line>),
    Table(Table),
    Note(String),
    /// Sentences that the reader must act on.
    Warnings(Vec<String>),
    Subheading(String),
    /// Something that only a page can show, such as a chart.
    PageOnly(Element),
}

/// A value with its label.
pub struct Line {
    label: String,
    value: String,
    style: Style,
}

#[derive(Clone, Copy)]
enum Style {
    Text,
    Code,
    Missing,
}

impl Line {
    pub fn text(label: impl ToString, value: impl ToString) -> Self {
        Self {
            label: label.to_string(),
            value: value.to_string(),
            style: Style::Text,
        }
    }

    /// Makes a line whose value is an address or a hash.
    pub fn code(label: impl ToString, value: impl ToString) -> Self {
        Self {
            style: Style::Code,
            ..Self::text(label, value)
        }
    }

    pub fn field(label: &str, field: &Field<String>) -> Self {
        Self {
            style: field.known().map_or(Style::Missing, |_| Style::Text),
            ..Self::text(label, field)
        }
    }

    /// Makes a line among the key facts, where a missing value has no room for its key.
    pub fn key_fact(label: &str, field: &Field<String>) -> Self {
        Self {
            value: field.known().map_or("MISSING", String::as_str).to_owned(),
            ..Self::field(label, field)
        }
    }

    fn html(&self) -> Element {
        let value = match self.style {
            Style::Text => element("dd").text(&self.value),
            Style::Code => element("dd").child(element("code").text(&self.value)),
            Style::Missing => element("dd").child(element("mark").text(&self.value)),
        };
        element("div")
            .child(element("dt").text(&self.label))
            .child(value)
    }
}

impl Part {
    pub fn new(title: &'static str) -> Self {
        Self {
            letter: None,
            title,
            blocks: Vec::new(),
        }
    }

    pub fn lettered(letter: char, title: &'static str) -> Self {
        Self {
            letter: Some(letter),
            ..Self::new(title)
        }
    }

    fn with(mut self, block: Block) -> Self {
        self.blocks.push(block);
        self
    }

    pub fn lines(self, lines: impl IntoIterator<Item = Line>) -> Self {
        self.with(Block::Lines(lines.into_iter().collect()))
    }

    /// Adds a table, or the word "None." in place of an empty one.
    pub fn table(self, table: Table) -> Self {
        match table.is_empty() {
            true => self.note("None."),
            false => self.with(Block::Table(table)),
        }
    }

    pub fn note(self, text: impl ToString) -> Self {
        self.with(Block::Note(text.to_string()))
    }

    pub fn warnings(self, sentences: Vec<String>) -> Self {
        self.with(Block::Warnings(sentences))
    }

    pub fn subheading(self, text: impl ToString) -> Self {
        self.with(Block::Subheading(text.to_string()))
    }

    pub fn on_page(self, content: Element) -> Self {
        self.with(Block::PageOnly(content))
    }

    fn html(&self) -> Element {
        let letter = self
            .letter
            .map(|it| element("span").class("letter").text(it));
        let blocks = self.blocks.iter().map(|block| match block {
            Block::Lines(lines) => element("dl")
                .class("fields")
                .children(lines.iter().map(Line::html)),
            Block::Table(table) => table.html(self.title),
            Block::Note(text) => html::note(text),
            Block::Warnings(sentences) => element("ul")
                .class("warnings")
                .children(sentences.iter().map(|it| element("li").text(it))),
            Block::Subheading(text) => element("h3").text(text),
            Block::PageOnly(content) => content.clone(),
        });
        element("section")
            .child(element("h2").children(letter).text(self.title))
            .children(blocks)
    }
}

impl Document {
    pub fn html(&self) -> String {
        let key_facts = element("dl")
            .class("key-facts")
            .children(self.key_facts.iter().map(Line::html));
        let frame = html::Frame {
            letterhead: self.letterhead.as_deref().unwrap_or_default(),
            class: if self.is_wide {
                "filing wide"
            } else {
                "filing"
            },
        };
        let content = [key_facts]
            .into_iter()
            .chain(self.parts.iter().map(Part::html));
        frame.page(self.title, &self.subtitle, content)
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n{}\n", self.title, Printable(&self.subtitle))?;
        write_lines(f, &self.key_facts)?;
        for part in &self.parts {
            match part.letter {
                Some(letter) => writeln!(f, "\n{letter}. {}", part.title)?,
                None => writeln!(f, "\n{}", part.title)?,
            }
            for (position, block) in part.blocks.iter().enumerate() {
                match block {
                    Block::Table(table) if position > 0 => write!(f, "\n{table}")?,
                    Block::Lines(lines) => write_lines(f, lines)?,
                    Block::Table(table) => write!(f, "{table}")?,
                    Block::Note(text) => writeln!(f, "  {}", Printable(text))?,
                    Block::Warnings(sentences) => sentences
                        .iter()
                        .try_for_each(|text| writeln!(f, "  - {}", Printable(text)))?,
                    Block::Subheading(text) => writeln!(f, "\n  {}", Printable(text))?,
                    Block::PageOnly(_) => {}
                }
            }
        }
        Ok(())
    }
}

fn write_lines(f: &mut fmt::Formatter<'_>, lines: &[Line]) -> fmt::Result {
    lines.iter().try_for_each(|line| {
        let label = Printable(&line.label).to_string();
        writeln!(f, "  {label:<20} {}", Printable(&line.value))
    })
}
