<!--
  SDSU validation of Whittier Narrows, with spatial correlation.
  A name that starts with REPLACE is a placeholder. The other names, and GPGof's 120 km cutoff, may
  differ in your release of the validation package. The sure way is to generate the workflow with
  run_bbp.py -g, and then to run: bbp-spatialcorr workflow add
-->
<BBP_Run_Specification>
	<Validation_Run event="WHITTIER" input_station_file="$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl" version="22.4.0"/>
	<BBP_Modules>
		<BBP_Module>
			<name>Genslip</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/LABasin500/gp/nr02-vs500.fk1d</file>
				<file>$BBP_INSTALL_VAL/Whittier/sdsu/whittier_v12_11_0_sdsu.src</file>
			</staged_files>
			<arguments>
				<argument type="str">nr02-vs500.fk1d</argument>
				<argument type="str">whittier_v12_11_0_sdsu.src</argument>
				<argument type="str">whittier_v12_11_0_sdsu.srf</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>Jbsim</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/LABasin500/gp/nr02-vs500.fk1d</file>
				<file>$BBP_INSTALL_VAL/Whittier/sdsu/whittier_v12_11_0_sdsu.src</file>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">nr02-vs500.fk1d</argument>
				<argument type="str">whittier_v12_11_0_sdsu.src</argument>
				<argument type="str">whittier_v12_11_0_sdsu.srf</argument>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>BBToolbox</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/LABasin500/sdsu/sdsu-aug2018-labasin-vmod.txt</file>
				<file>$BBP_INSTALL_VAL/Whittier/sdsu/whittier_v12_11_0_sdsu.src</file>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
			</staged_files>
			<arguments>
				<argument type="str"></argument>
				<argument type="str">sdsu-aug2018-labasin-vmod.txt</argument>
				<argument type="str">whittier_v12_11_0_sdsu.src</argument>
				<argument type="str">whittier_v12_11_0_sdsu.srf</argument>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelation</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
				<file>$BBP_INSTALL_VAL/Whittier/sdsu/whittier_v12_11_0_sdsu.src</file>
			</staged_files>
			<arguments>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">whittier_v12_11_0_sdsu.src</argument>
			</arguments>
			<keyword_arguments>
				<keyword_argument keyword="target" type="str">hybrid</keyword_argument>
			</keyword_arguments>
		</BBP_Module>
		<BBP_Module>
			<name>WccSiteamp</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">SDSU</argument>
				<argument type="str">LABasin500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>RotD100</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">whittier_v19_02_1.stl</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>ObsSeismograms</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">$BBP_INSTALL_VAL/Whittier/obs/Acc</argument>
				<argument type="str">acc_peer</argument>
				<argument type="str"></argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>GenPlots</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">acc</argument>
				<argument type="str">WHITTIER</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>GPGof</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/Whittier/sdsu/whittier_v12_11_0_sdsu.src</file>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">whittier_v12_11_0_sdsu.src</argument>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">WHITTIER</argument>
				<argument type="str">SDSU</argument>
				<argument type="int">120</argument>
				<argument type="float">0.01</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelationReport</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/Whittier/common/whittier_v19_02_1.stl</file>
				<file>$BBP_INSTALL_VAL/Whittier/sdsu/whittier_v12_11_0_sdsu.src</file>
			</staged_files>
			<arguments>
				<argument type="str">whittier_v19_02_1.stl</argument>
				<argument type="str">whittier_v12_11_0_sdsu.src</argument>
			</arguments>
		</BBP_Module>
	</BBP_Modules>
</BBP_Run_Specification>
