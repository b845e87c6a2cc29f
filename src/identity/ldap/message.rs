//! The few messages of RFC 4511 that a login needs. No I/O.
//!
//! A filter is sent as a structure and a DN is passed on as it came, so nothing is ever escaped or parsed as text.

use yasna::{ASN1Error, ASN1ErrorKind, ASN1Result, BERReaderSeq, DERWriter, DERWriterSeq, Tag, TagClass};

pub mod code {
    pub const SUCCESS: i64 = 0;
    pub const SIZE_LIMIT_EXCEEDED: i64 = 4;
    pub const COMPARE_FALSE: i64 = 5;
    pub const COMPARE_TRUE: i64 = 6;
    pub const NO_SUCH_ATTRIBUTE: i64 = 16;
    pub const NO_SUCH_OBJECT: i64 = 32;
    pub const BUSY: i64 = 51;
    pub const UNAVAILABLE: i64 = 52;
}

const SEARCH_ENTRY: u64 = 4;
const SEARCH_REFERENCE: u64 = 19;
const START_TLS: &[u8] = b"1.3.6.1.4.1.1466.20037";

#[derive(Clone, Copy)]
pub enum Request<'a> {
    StartTls,
    Bind { dn: &'a str, password: &'a [u8] },
    Search { base: &'a str, attribute: &'a str, value: &'a str },
    Compare { dn: &'a str, attribute: &'a str, value: &'a str },
}

impl Request<'_> {
    pub fn encode(self, id: i32) -> Vec<u8> {
        yasna::construct_der(|writer| {
            writer.write_sequence(|message| {
                message.next().write_i32(id);
                message.next().write_tagged_implicit(Tag::application(self.tags().0), |operation| {
                    operation.write_sequence(|fields| self.write_fields(fields))
                });
            })
        })
    }

    pub fn result_tag(self) -> u64 {
        self.tags().1
    }

    /// Those of the request and of its result.
    fn tags(self) -> (u64, u64) {
        match self {
            Self::Bind { .. } => (0, 1),
            Self::Search { .. } => (3, 5),
            Self::Compare { .. } => (14, 15),
            Self::StartTls => (23, 24),
        }
    }

    fn write_fields(self, fields: &mut DERWriterSeq) {
        const VERSION: u8 = 3;
        const WHOLE_SUBTREE: i64 = 2;
        const NEVER_FOLLOW_ALIASES: i64 = 0;
        const MOST_ENTRIES: u8 = 2;
        const NO_TIME_LIMIT: u8 = 0;
        const TYPES_ONLY: bool = false;
        const EQUALITY_FILTER: u64 = 3;
        match self {
            Self::StartTls => fields.next().write_tagged_implicit(Tag::context(0), |name| name.write_bytes(START_TLS)),
            Self::Bind { dn, password } => {
                fields.next().write_u8(VERSION);
                fields.next().write_bytes(dn.as_bytes());
                fields.next().write_tagged_implicit(Tag::context(0), |simple| simple.write_bytes(password));
            }
            Self::Search { base, attribute, value } => {
                fields.next().write_bytes(base.as_bytes());
                fields.next().write_enum(WHOLE_SUBTREE);
                fields.next().write_enum(NEVER_FOLLOW_ALIASES);
                fields.next().write_u8(MOST_ENTRIES);
                fields.next().write_u8(NO_TIME_LIMIT);
                fields.next().write_bool(TYPES_ONLY);
                let filter = |filter: DERWriter| write_assertion(filter, attribute, value);
                fields.next().write_tagged_implicit(Tag::context(EQUALITY_FILTER), filter);
                fields.next().write_sequence(|wanted| wanted.next().write_bytes(attribute.as_bytes()));
            }
            Self::Compare { dn, attribute, value } => {
                fields.next().write_bytes(dn.as_bytes());
                write_assertion(fields.next(), attribute, value);
            }
        }
    }
}

fn write_assertion(writer: DERWriter, attribute: &str, value: &str) {
    writer.write_sequence(|pair| {
        pair.next().write_bytes(attribute.as_bytes());
        pair.next().write_bytes(value.as_bytes());
    })
}

pub struct Answer {
    pub id: i32,
    pub operation: Operation,
}

pub enum Operation {
    Entry(Entry),
    Reference,
    Result { tag: u64, code: i64 },
}

pub struct Entry {
    pub dn: String,
    /// Those of the one attribute that was asked for.
    pub values: Vec<String>,
}

impl Answer {
    pub fn decode(bytes: &[u8]) -> ASN1Result<Self> {
        yasna::parse_ber(bytes, |reader| {
            reader.read_sequence(|message| {
                let id = message.next().read_i32()?;
                let reader = message.next();
                let tag = reader.lookahead_tag()?;
                let operation = reader.read_tagged_implicit(tag, |operation| {
                    operation.read_sequence(|fields| read_operation(tag, fields))
                })?;
                skip_rest(message)?;
                Ok(Self { id, operation })
            })
        })
    }
}

fn read_operation(tag: Tag, fields: &mut BERReaderSeq) -> ASN1Result<Operation> {
    let operation = match (tag.tag_class, tag.tag_number) {
        (TagClass::Application, SEARCH_ENTRY) => Operation::Entry(read_entry(fields)?),
        (TagClass::Application, SEARCH_REFERENCE) => Operation::Reference,
        (TagClass::Application, tag) => Operation::Result { tag, code: fields.next().read_enum()? },
        _ => return Err(ASN1Error::new(ASN1ErrorKind::Invalid)),
    };
    skip_rest(fields)?;
    Ok(operation)
}

fn read_entry(fields: &mut BERReaderSeq) -> ASN1Result<Entry> {
    let text = |bytes| String::from_utf8(bytes).map_err(|_| ASN1Error::new(ASN1ErrorKind::Invalid));
    let dn = text(fields.next().read_bytes()?)?;
    let attributes = fields.next().collect_sequence_of(|attribute| {
        attribute.read_sequence(|parts| {
            let _name = parts.next().read_bytes()?;
            parts.next().collect_set_of(|value| text(value.read_bytes()?))
        })
    })?;
    Ok(Entry { dn, values: attributes.concat() })
}

fn skip_rest(fields: &mut BERReaderSeq) -> ASN1Result<()> {
    while fields.read_optional(|field| field.read_der())?.is_some() {}
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// A successful bind, with each length in four bytes, as BER allows.
    const BOUND: &[u8] = b"\x30\x84\0\0\0\x10\x02\x01\x07\x61\x84\0\0\0\x07\x0a\x01\0\x04\0\x04\0";

    #[test]
    fn lengths_need_not_be_short() {
        let answer = Answer::decode(BOUND);
        assert!(matches!(answer, Ok(Answer { id: 7, operation: Operation::Result { tag: 1, code: code::SUCCESS } })));
        assert!((0..BOUND.len()).all(|end| Answer::decode(&BOUND[..end]).is_err()));
    }

    proptest! {
        #[test]
        fn a_damaged_answer_causes_no_panic(damage in prop::collection::vec((0..BOUND.len(), any::<u8>()), 1..4)) {
            let mut bytes = BOUND.to_vec();
            damage.into_iter().for_each(|(place, byte)| bytes[place] = byte);
            prop_assert!(Answer::decode(&bytes).is_err() || bytes[0] == BOUND[0]);
        }
    }
}
