//! Self-contained HTML pages, for reports that are handed on or printed.
//!
//! Markup comes only from [`Element`]s, whose names are literals in the source. Every other value is
//! escaped on its way in, so text from a list or a chain cannot become markup. A page has no script,
//! and its content security policy forbids any request. All pages share `style.css`.

use std::fmt::{self, Display};

use base64::{Engine, engine::general_purpose::STANDARD};
use sha2::{Digest, Sha256};

use crate::domain::text::Printable;

const STYLE: &str = include_str!("style.css");

/// An HTML or SVG element with its attributes and content. It displays as markup.
#[derive(Clone, Debug)]
#[must_use]
pub struct Element {
    name: &'static str,
    attributes: String,
    content: String,
}

/// Starts an element. It always gets an end tag, so it cannot be a void element such as `br`.
pub fn element(name: &'static str) -> Element {
    Element {
        name,
        attributes: String::new(),
        content: String::new(),
    }
}

impl Element {
    /// Adds an attribute. The value is escaped, but a URL's scheme is not checked.
    pub fn attribute(mut self, name: &'static str, value: impl Display) -> Self {
        self.attributes
            .push_str(&format!(" {name}=\"{}\"", escape(value)));
        self
    }

    pub fn class(self, class: impl Display) -> Self {
        self.attribute("class", class)
    }

    /// Appends text to the element's content.
    pub fn text(mut self, text: impl Display) -> Self {
        self.content.push_str(&escape(text));
        self
    }

    pub fn child(mut self, child: Self) -> Self {
        self.content.push_str(&child.to_string());
        self
    }

    pub fn children(self, children: impl IntoIterator<Item = Self>) -> Self {
        children.into_iter().fold(self, Self::child)
    }
}

impl Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            name,
            attributes,
            content,
        } = self;
        write!(f, "<{name}{attributes}>{content}</{name}>")
    }
}

/// Makes a paragraph of secondary text.
pub fn note(text: impl Display) -> Element {
    element("p").class("note").text(text)
}

/// Starts a section with its heading.
pub fn section(title: impl Display) -> Element {
    element("section").child(element("h2").text(title))
}

/// Returns a whole page under the program's own name.
pub fn page(title: &str, subtitle: &str, content: impl IntoIterator<Item = Element>) -> String {
    let frame = Frame {
        letterhead: "Compliance DVN",
        class: "summary",
    };
    frame.page(title, subtitle, content)
}

/// The source by which a content security policy admits the pages' stylesheet.
pub fn style_source() -> String {
    format!("'sha256-{}'", STANDARD.encode(Sha256::digest(STYLE)))
}

/// What stands around a page's content.
pub struct Frame<'a> {
    /// The name above the page's heading.
    pub letterhead: &'a str,
    /// The classes of the page's body, which choose its look in `style.css`.
    pub class: &'static str,
}

impl Frame<'_> {
    /// Returns a whole page with a heading, a line below the heading, and the given content.
    pub fn page(
        &self,
        title: &str,
        subtitle: &str,
        content: impl IntoIterator<Item = Element>,
    ) -> String {
        let header = element("header")
            .child(element("p").class("brand").text(self.letterhead))
            .child(element("h1").text(title))
            .child(note(subtitle));
        let main = element("main").children(content);
        let title = element("title").text(format_args!("{title} · {subtitle}"));
        let (style_source, class) = (style_source(), self.class);
        format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src {style_source}; base-uri 'none'; form-action 'none'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
{title}
<style>{STYLE}</style>
</head>
<body class="{class}">
{header}
{main}
</body>
</html>
"#
        )
    }
}

/// Escapes text for an element's content or a quoted attribute. Control and direction characters
/// are spelled out, so that one name cannot pose as another.
fn escape(text: impl Display) -> String {
    Printable(text)
        .to_string()
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_and_attributes_cannot_become_markup() {
        let hostile = "\"><b>&amp;\u{202e}";
        let escaped = r"&quot;&gt;&lt;b&gt;&amp;amp;\u{202e}";
        assert_eq!(
            element("p").class(hostile).text(hostile).to_string(),
            format!("<p class=\"{escaped}\">{escaped}</p>")
        );
        assert!(!page(hostile, hostile, []).contains("<b>"));
    }
}
