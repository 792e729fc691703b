package store

import (
	"testing"

	"github.com/stretchr/testify/require"
)

type early struct {
	Count int64
	Name  string
	Sure  bool
}

func (e *early) Pack(f *Fields) {
	Number(f, &e.Count)
	Text(f, &e.Name)
	Flag(f, &e.Sure)
}

type later struct {
	early
	ID     [4]byte
	Secret []byte
	Items  []early
}

func (l *later) Pack(f *Fields) {
	l.early.Pack(f)
	Array(f, l.ID[:])
	Text(f, &l.Secret)
	List(f, &l.Items, (*early).Pack)
}

func TestPackedFieldsComeBackAsTheyWere(t *testing.T) {
	for _, want := range []later{
		{},
		{early{-1, "é\xff", true}, [4]byte{1, 2, 3, 4}, []byte{0}, []early{{}, {1 << 62, "x", true}}},
	} {
		var got later
		require.NoError(t, unpack(appendPacked(nil, &want), &got))
		require.Equal(t, want, got)
	}
}

func TestAFieldAddedAtTheEndReadsAsZeroFromOlderValues(t *testing.T) {
	old := early{7, "name", true}
	var got later
	require.NoError(t, unpack(appendPacked(nil, &old), &got))
	require.Equal(t, later{early: old}, got)
}

func TestValuesOfAnotherShapeAreRefused(t *testing.T) {
	for name, data := range map[string][]byte{
		"more fields":           appendPacked(nil, &later{}),
		"a text cut short":      {1, 5, 'a'},
		"a number without end":  {0x80},
		"a length that is huge": {1, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1},
	} {
		require.Error(t, unpack(data, &early{}), name)
	}
}
