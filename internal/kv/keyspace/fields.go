package keyspace

import (
	"bytes"
	"encoding/binary"
)

// fieldsPrefixSize is the length of a field's annex key without its name.
const fieldsPrefixSize = 9

func appendFieldKey(b []byte, id int64, name []byte) []byte {
	return append(binary.BigEndian.AppendUint64(append(b, prefixField), uint64(id)), name...)
}

func (s *Space) fieldKey(id int64, name []byte) []byte {
	s.name = appendFieldKey(s.name[:0], id, name)
	return s.name
}

// Field is part of a hash. Order is lower for a field that was added earlier.
type Field struct {
	Name, Value []byte
	Order       int64
}

func decodeField(name, encoded []byte) Field {
	order, size := binary.Varint(encoded)
	return Field{Name: name, Value: encoded[max(size, 0):], Order: order}
}

// Fields reads and writes the fields of an entry that is a hash or missing. After a change, pass the
// entry to Space.Update.
type Fields struct {
	space *Space
	entry *Entry
}

// FieldsOf returns the entry's fields.
func FieldsOf(s *Space, e *Entry) Fields { return Fields{s, e} }

// Get returns a field whose value is valid until the next use of the Space.
func (f Fields) Get(name []byte) (Field, bool) {
	s, e := f.space, f.entry
	s.Work.Operations++
	if e.id == 0 {
		return Field{}, false
	}
	encoded, found := s.annex.AnnexGet(e.partition, s.fieldKey(e.id, name))
	s.Work.Read += len(encoded)
	return decodeField(name, encoded), found
}

// Set makes the entry a hash with this field, and reports whether the field is new.
func (f Fields) Set(name, value []byte) bool {
	old, found := f.Get(name)
	if !found {
		f.entry.Fields++
		f.entry.added++
		old.Order = f.entry.added
	}
	f.put(Field{Name: name, Value: value, Order: old.Order})
	return !found
}

func (f Fields) put(field Field) {
	s, e := f.space, f.entry
	if e.Type = Hash; e.id == 0 {
		e.id = s.nextStamp(e.partition)
	}
	s.encoded = append(binary.AppendVarint(s.encoded[:0], field.Order), field.Value...)
	s.annex.AnnexPut(e.partition, s.fieldKey(e.id, field.Name), s.encoded)
}

// Delete removes a field, and reports whether it was there. A hash ends with its last field.
func (f Fields) Delete(name []byte) bool {
	s, e := f.space, f.entry
	if _, found := f.Get(name); !found {
		return false
	}
	s.annex.AnnexDelete(e.partition, s.fieldKey(e.id, name))
	if e.Fields--; e.Fields == 0 {
		e.Type, e.id, e.stored.id = None, 0, 0
	}
	return true
}

// Scan visits the fields from start on, by name, until visit returns false. Visit must not use the Space.
func (f Fields) Scan(start []byte, visit func(Field) bool) {
	s, e := f.space, f.entry
	if e.id == 0 {
		return
	}
	from, left := appendFieldKey(nil, e.id, start), e.Fields
	s.annex.AnnexScan(1<<e.partition, from[:fieldsPrefixSize], from, func(key, value []byte) bool {
		s.Work.Operations++
		s.Work.Read += len(key) + len(value)
		left--
		return visit(decodeField(key[fieldsPrefixSize:], value)) && left > 0
	})
}

// All returns copies of the fields, by name, or false if there are more than so many or they take more
// than so many bytes.
func (f Fields) All(count int64, size int) (fields []Field, ok bool) {
	if f.entry.Fields > count {
		return nil, false
	}
	f.Scan(nil, func(field Field) bool {
		size -= len(field.Name) + len(field.Value)
		fields = append(fields, Field{bytes.Clone(field.Name), bytes.Clone(field.Value), field.Order})
		return size >= 0
	})
	return fields, size >= 0
}

// Replace makes the entry a hash with just these fields.
func (f Fields) Replace(fields []Field) {
	e := f.entry
	e.id, e.Fields, e.added = 0, int64(len(fields)), 0
	for _, field := range fields {
		e.added = max(e.added, field.Order)
		f.put(field)
	}
}

// TakeFrom makes the entry a hash with the fields of another, which must then be deleted. It returns
// false, and does nothing, if the two are in different partitions.
func (f Fields) TakeFrom(from *Entry) bool {
	e := f.entry
	if e.partition != from.partition {
		return false
	}
	e.Type, e.id, e.Fields, e.added = Hash, from.id, from.Fields, from.added
	from.stored.id = 0
	return true
}
