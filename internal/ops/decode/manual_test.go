package decode

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// The tables of messages and kinds each start a row with the number and the name.
func TestTheManualAndTheDecoderNameTheSameTypesAndKinds(t *testing.T) {
	text, err := os.ReadFile("../../../docs/wire-format.md")
	if err != nil {
		t.Fatal(err)
	}
	messages, kinds, _ := strings.Cut(string(text), "| kind | name |")
	for number, kind := range types {
		if !strings.Contains(messages, fmt.Sprintf("\n| %d | %s |", number, kind.name)) {
			t.Errorf("the manual lacks type %d, %s", number, kind.name)
		}
	}
	for number := range uint8(255) {
		listed := strings.Contains(kinds, fmt.Sprintf("\n| %d | ", number))
		if name := nameOf(number, kindNames...); listed != (name != fmt.Sprint(number)) ||
			listed && !strings.Contains(kinds, fmt.Sprintf("\n| %d | %s |", number, name)) {
			t.Errorf("kind %d is %q in the decoder, and otherwise in the manual", number, name)
		}
	}
}
