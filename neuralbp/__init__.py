from neuralbp.codes.code import Code
from neuralbp.decoder import Decoder
